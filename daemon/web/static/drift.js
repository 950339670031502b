// How the probe follows the temperature, and what the model makes of it.

import { get } from "./api.js";
import { axis, Chart } from "./chart.js";
import { card, el, empty, facts, fill, muted, prose, stack } from "./dom.js";
import { FACTOR_CHANNELS, factorChart, showFactor } from "./factor.js";
import { duration, fixed, frequency, label, moment, NO_VALUE, significant } from "./format.js";
import { queryOf } from "./range.js";
import { changeUnit, channelStat, coefficientStat, factorStats, statRow } from "./stats.js";
import { colour, faded } from "./theme.js";
import { fetchHistory, linesOf, TimeChart } from "./time-chart.js";

export function driftView({ status, units, toolbar }) {
  const corrected = Object.keys(status.channels)
    .filter((name) => `${name}_corrected` in status.channels && name !== "c_r")
    .filter((name) => name !== "probe" || status.derives_c_r);
  if (!corrected.length) {
    const how =
      "For C_r, give bench.toml a `[cell]` and the channels `probe` and `forward`. For any other channel, add `[drift.channels.NAME]`.";
    return { nodes: [card({ title: "Nothing is corrected on this bench" }, empty(how))] };
  }
  const thermometers = Object.keys(status.channels).filter(
    (name) => units[name] === "degC" && status.channels[name].instrument,
  );
  const parts = corrected.map((channel) => channelPart(channel, units[channel], thermometers));
  const nodes = parts.flatMap((part) => part.nodes);
  return {
    nodes: nodes.toSpliced(1, 0, toolbar),
    charts: parts.flatMap((part) => part.charts),
    update: (now) => parts.forEach((part) => part.update(now)),
    refresh: (span, signal) => Promise.all(parts.map((part) => part.refresh(span, signal))),
  };
}

function channelPart(channel, unit, thermometers) {
  const isProbe = channel === "probe";
  const name = label(channel);
  const perDegree = `${changeUnit(unit)}/°C`;
  const stats = statRow();
  const level = new TimeChart({
    title: `${name} over time`,
    size: "half short",
    quantity: name,
    unit,
  });
  const temperature = new TimeChart({
    title: "Temperature",
    size: "half short",
    quantity: "Temperature",
    unit: "degC",
  });
  const scatter = new Chart({ title: `${name} against temperature`, size: "half tall" });
  const factor = isProbe && factorChart("half");
  const history = new TimeChart({
    title: "The coefficient's history",
    size: "half",
    quantity: "Coefficient",
    unit: perDegree,
  });
  const words = stack();
  let analyzing = false;

  function update(status) {
    const entry = status.models?.[channel] ?? {};
    const { model } = entry;
    analyzing = status.roles.analyze?.ready;
    stats.show([
      coefficientStat(model),
      {
        name: "Straight line",
        value: significant(model?.line.slope, 3),
        unit: perDegree,
        note: model ? `R² = ${fixed(model.line.r_squared, 3)}, with no lag` : "",
      },
      {
        name: "Left after correction",
        value: model ? significant(model.residual_sd, 2) : NO_VALUE,
        unit: changeUnit(unit),
        note: "sd on unseen hours",
      },
      ...(isProbe
        ? factorStats(status)
        : [channelStat(status, channel), channelStat(status, `${channel}_corrected`)]),
    ]);
    fill(words, [entry, analyzing, Boolean(status.catching_up)], modelWords);
  }

  async function refresh(span, signal) {
    const channels = [
      channel,
      `${channel}_corrected`,
      ...thermometers,
      ...(isProbe ? FACTOR_CHANNELS : []),
    ];
    const [past, { fits }] = await Promise.all([
      fetchHistory([...new Set(channels)], span, signal),
      get("fits", { ...queryOf(span), channel }, signal),
    ]);
    const lines = [
      { name: "As read", colour: "orange", ...past.series[channel] },
      { name: "Corrected", colour: "blue", ...past.series[`${channel}_corrected`] },
    ];
    await Promise.all([
      level.show(past, lines),
      temperature.show({ span }, linesOf(thermometers, past)),
      factor && showFactor(factor, past),
      history.show(
        { span, events: past.events.filter(({ kind }) => kind === "model") },
        fitLines(fits, span),
        { nothing: "No usable fit was made in this range." },
      ),
    ]);
    await refreshScatter(signal);
  }

  let scattered;
  async function refreshScatter(signal) {
    const points = analyzing ? (await get("scatter", { channel }, signal)).scatter : null;
    if (points && points.model === scattered) return;
    scattered = points?.model;
    if (!points) return scatter.say("This shows the points of the latest fit. There is none yet.");
    scatter.note = `The latest fit's points, ${moment(1000 * points.time_s[0])} to ${moment(1000 * points.time_s.at(-1))}. The line has a slope of ${significant(points.slope, 3)} ${perDegree} and R² = ${fixed(points.r_squared, 3)}.`;
    await scatter.draw(() =>
      scatterOf(points, isProbe ? "Probe less incident power in dB" : `${name} in ${unit}`),
    );
  }

  const charts = [level, temperature, factor, history].filter(Boolean);
  const model = card({ title: "The model in use", size: isProbe ? "" : "half" }, words);
  const nodes = [
    stats.node,
    level.node,
    scatter.node,
    temperature.node,
    factor.node,
    history.node,
    model,
  ];
  return { nodes: nodes.filter(Boolean), charts, update, refresh };
}

function fitLines(fits, span) {
  const usable = fits.filter((fit) => fit.usable);
  const column = (rows, key) => rows.map((fit) => fit[key]);
  const each = { time_ms: column(usable, "time_ms"), mean: column(usable, "coefficient") };
  const last = fits.slice(-1).map((fit) => ({ ...fit, time_ms: span.to }));
  const held = [...fits, ...last];
  return [
    {
      name: "Each fit, 95 %",
      colour: "orange",
      ...each,
      min: column(usable, "low"),
      max: column(usable, "high"),
      whiskers: true,
    },
    {
      name: "In use",
      colour: "blue",
      shape: "hv",
      time_ms: column(held, "time_ms"),
      mean: column(held, "active_coefficient"),
    },
  ];
}

function scatterOf(
  { temperature, value, felt, thermometer, reference, slope, intercept },
  quantity,
) {
  const dots = (name, colourName, x, symbol, key) => {
    const marker = { color: faded(colourName, 0.75), size: 5, symbol };
    const hovertemplate = "%{x:.2f} °C, %{y:.6~g}";
    return {
      name,
      colour: colourName,
      symbol: key,
      traces: [{ x, y: value, mode: "markers", marker, hovertemplate }],
    };
  };
  const x = [Math.min(...temperature), Math.max(...temperature)];
  const y = x.map((degrees) => intercept + slope * (degrees - reference));
  const line = {
    x,
    y,
    mode: "lines",
    line: { color: colour("ink"), width: 1.2, dash: "dash" },
    hoverinfo: "skip",
  };
  return {
    series: [
      dots("As read", "orange", temperature, "circle", "●"),
      ...(felt ? [dots("With the lag", "blue", felt, "diamond", "◆")] : []),
      { name: "Straight line", colour: "ink", dash: true, traces: [line] },
    ],
    layout: {
      xaxis: axis(`${label(thermometer)} temperature in °C`, { showline: true }),
      yaxis: axis(quantity),
      hovermode: "closest",
    },
  };
}

function modelWords([{ model, note, misfit, change }, analyzing, catchingUp]) {
  if (!analyzing) return empty("The role `analyze` is not running.");
  if (!model) return empty(note ?? "There is no model yet.");
  const lags = model.terms.map(
    (term) => `${duration(term.lag_s + term.dead_s)} behind ${term.thermometer}`,
  );
  const seen = model.seen[model.thermometer];
  return [
    [misfit, model.verdict, change].map((text) => text && el("p", {}, prose(text))),
    facts([
      ["Shape", `${model.shape}: ${lags.join(", ")}`],
      [
        "Fitted on",
        `${moment(1000 * model.window.start_s)} to ${moment(1000 * model.window.end_s)}, from ${fixed(seen.low, 1)} to ${fixed(seen.high, 1)} °C`,
      ],
      ["Tone", model.tone && frequency(model.tone)],
      [
        "Model",
        `${model.id}${model.pinned ? ", pinned" : ""}, for the configuration ${model.configuration}`,
      ],
    ]),
    catchingUp && muted("History is still being corrected."),
  ];
}
