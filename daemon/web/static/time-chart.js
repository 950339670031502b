// Charts over time: means with their extremes, a band, and marks for what happened.

import { get } from "./api.js";
import { axis, Chart, envelope, plain, SERIES_COLOURS } from "./chart.js";
import { DAY_MS, label, moment, offsetMs, reading, unitText } from "./format.js";
import { queryOf, range } from "./range.js";
import { colour, faded } from "./theme.js";

const CHANNELS_PER_REQUEST = 16;
const MARKS = {
  alert: { name: "Alert", colour: "red", symbol: "▲", marker: "triangle-up" },
  sweep: { name: "Sweep", colour: "purple", symbol: "■", marker: "square" },
  model: { name: "Model", colour: "green", symbol: "◆", marker: "diamond" },
  alignment: { name: "Alignment", colour: "grey", symbol: "✚", marker: "cross" },
  zero: { name: "Zeroing", colour: "grey", symbol: "○", marker: "circle-open" },
  note: { name: "Note", colour: "sky", symbol: "●", marker: "circle" },
};
const MOST_RULED_MARKS = 30;

/** All that time charts need of a span: {span, series, events}. */
export async function fetchHistory(channels, span, signal) {
  const points = innerWidth < 720 ? 400 : 800;
  const asked = [get("events", { ...queryOf(span), kind: Object.keys(MARKS), limit: 300 }, signal)];
  for (let at = 0; at < channels.length; at += CHANNELS_PER_REQUEST) {
    const channel = channels.slice(at, at + CHANNELS_PER_REQUEST);
    asked.push(get("series", { ...queryOf(span), channel, points }, signal));
  }
  const [{ events }, ...answers] = await Promise.all(asked);
  const series = Object.assign(Object.create(null), ...answers.map((each) => each.series));
  for (const [channel, others] of answers.flatMap((each) => Object.entries(each.other_units)))
    series[channel].leftOut = others.map((other) => leftOutText(channel, other)).join(" ");
  return { span, events, series };
}

function leftOutText(channel, { unit, first_ms, last_ms }) {
  const when = `from ${moment(first_ms)} to ${moment(last_ms)}`;
  return `Readings of ${label(channel)} in ${unitText(unit) || "no unit"}, ${when}, are left out.`;
}

/** One line for each channel, in the usual colours. */
export function linesOf(channels, history) {
  return channels.map((channel, at) => ({
    name: label(channel),
    colour: SERIES_COLOURS[at % SERIES_COLOURS.length],
    ...history.series[channel],
  }));
}

export class TimeChart extends Chart {
  /** One offset for the whole chart, so that the end of summer time does not fold it. */
  #offsetMs = 0;

  constructor({ title, size, quantity, unit }) {
    const listeners = {
      plotly_relayout: (change) => this.#follow(change),
      plotly_doubleclick: () => range.zoom(2),
    };
    super({ title, size, listeners, options: { doubleClick: false } });
    this.unit = unit;
    this.axisTitle = [quantity, unitText(unit)].filter(Boolean).join(" in ");
  }

  #follow(change) {
    const ends = change["xaxis.range"] ?? [change["xaxis.range[0]"], change["xaxis.range[1]"]];
    if (ends.every((end) => end === undefined)) return;
    const shown = Object.values(range.span);
    const [from, to] = ends.map((end, at) =>
      end === undefined ? shown[at] : parseAxisTime(end) - this.#offsetMs,
    );
    range.set(to - from, to);
  }

  #x = (timeMs) => new Date(timeMs + this.#offsetMs).toISOString().slice(0, 23);

  /** A line is {name, colour, time_ms, mean}, with `min` and `max` for an envelope. */
  show({ span, events = [] }, lines, { band, nothing = "No readings in this range.", yaxis } = {}) {
    const drawn = lines.filter((line) => line.mean?.some((value) => value !== null));
    const leftOut = [...new Set(lines.map((line) => line.leftOut))].filter(Boolean).join(" ");
    if (!drawn.length) return this.say(leftOut || nothing);
    this.note = leftOut;
    this.#offsetMs = offsetMs(span.to);
    const marked = Object.keys(MARKS).filter((kind) => events.some((event) => event.kind === kind));
    return this.draw(() => ({
      series: [
        ...drawn.map((line) => this.#line(line)),
        ...(band ? [this.#band(band, span)] : []),
        ...marked.map((kind) => this.#marks(kind, events)),
      ],
      layout: {
        hovermode: "x unified",
        hoverdistance: 6,
        xaxis: axis("", {
          type: "date",
          range: [this.#x(span.from), this.#x(span.to)],
          hoverformat: "%-d %b %H:%M:%S",
          tickformatstops: [
            { dtickrange: [null, 59_999], value: "%H:%M:%S" },
            { dtickrange: [60_000, DAY_MS - 1], value: "%H:%M\n%-d %b" },
            { dtickrange: [DAY_MS, null], value: "%-d %b" },
          ],
          tickangle: 0,
          showline: true,
          spikecolor: colour("muted"),
          spikethickness: -1,
        }),
        yaxis: axis(this.axisTitle, { fixedrange: true, ...yaxis }),
        yaxis2: { overlaying: "y", range: [0, 1], visible: false, fixedrange: true },
        shapes: events.length <= MOST_RULED_MARKS ? events.map((event) => this.#rule(event)) : [],
      },
    }));
  }

  #line({
    name,
    colour: colourName,
    dash,
    shape,
    time_ms,
    mean,
    min,
    max,
    onlyEnvelope,
    whiskers,
  }) {
    const x = time_ms.map(this.#x);
    const traces = min && !whiskers ? [envelope(x, min, max, colourName)] : [];
    if (onlyEnvelope) return { name, colour: colourName, symbol: "▒", traces };
    const text = mean.map((value) => plain(`${reading(value, this.unit)} ${unitText(this.unit)}`));
    const marker = { color: colour(colourName), size: 5 };
    if (whiskers) {
      const [array, arrayminus] = [max, min].map((ends) =>
        ends.map((end, at) => Math.abs(end - mean[at])),
      );
      const error_y = { array, arrayminus, color: faded(colourName, 0.5), thickness: 1, width: 0 };
      traces.push({
        x,
        y: mean,
        text,
        mode: "markers",
        marker,
        error_y,
        cliponaxis: false,
        hovertemplate: "%{text}",
      });
      return { name, colour: colourName, symbol: "●", traces };
    }
    const line = { color: colour(colourName), width: 1.6, dash, shape };
    traces.push({ x, y: mean, text, mode: "lines", line, hovertemplate: "%{text}" });
    // A line shows nothing of a reading that has a gap on either side.
    const alone = [...mean.keys()].filter(
      (at) => mean[at] !== null && (mean[at - 1] ?? mean[at + 1] ?? null) === null,
    );
    if (alone.length) {
      traces.push({
        x: alone.map((at) => x[at]),
        y: alone.map((at) => mean[at]),
        mode: "markers",
        marker,
        hoverinfo: "skip",
      });
    }
    return { name, colour: colourName, dash, traces };
  }

  #band({ below, above }, span) {
    const x = [this.#x(span.from), this.#x(span.to)];
    const line = { color: faded("green", 0.8), width: 1, dash: "dash" };
    const limits = [below, above].filter((limit) => limit !== null);
    const traces = limits.map((limit) => ({
      x,
      y: [limit, limit],
      mode: "lines",
      line,
      hoverinfo: "skip",
    }));
    if (limits.length === 2)
      traces.push(envelope(x, [below, below], [above, above], "green", 0.06));
    return { name: "Band", colour: "green", dash: true, traces };
  }

  #marks(kind, events) {
    const { marker: symbol, ...key } = MARKS[kind];
    const mine = events.filter((event) => event.kind === kind);
    const trace = {
      x: mine.map((event) => this.#x(event.time_ms)),
      y: mine.map(() => 1),
      text: mine.map((event) => wrapped(event.text).map(plain).join("<br>")),
      yaxis: "y2",
      cliponaxis: false,
      mode: "markers",
      marker: { symbol, size: 8, color: colour(key.colour) },
      hovertemplate: "%{text}",
    };
    return { ...key, traces: [trace] };
  }

  #rule({ kind, time_ms }) {
    const line = { color: faded(MARKS[kind].colour, 0.45), width: 1, dash: "dot" };
    return {
      type: "line",
      x0: this.#x(time_ms),
      x1: this.#x(time_ms),
      yref: "paper",
      y0: 0,
      y1: 1,
      line,
    };
  }
}

const wrapped = (text) => (text.match(/\S.{0,44}(?=\s|$)|\S{45}/g) ?? []).slice(0, 8);

/** Plotly leaves out whatever is zero at the end, as in "2026-03-01 09:30". */
function parseAxisTime(text) {
  const [year, month = 1, day = 1, hour = 0, minute = 0, second = 0] = text
    .split(/[-T :]/)
    .map(Number);
  return Date.UTC(year, month - 1, day, hour, minute) + 1000 * second;
}
