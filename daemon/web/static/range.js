// The time range that every chart shares, and its controls.

import { download } from "./api.js";
import { button, el } from "./dom.js";
import { DAY_MS, HOUR_MS, MINUTE_MS, moment, zoneName } from "./format.js";

const PRESETS = {
  "15 min": 15 * MINUTE_MS,
  "1 h": HOUR_MS,
  "6 h": 6 * HOUR_MS,
  "24 h": DAY_MS,
  "7 d": 7 * DAY_MS,
  "30 d": 30 * DAY_MS,
};
const SHORTEST_MS = 10_000;
const LONGEST_MS = 365 * DAY_MS;

export const queryOf = ({ from, to }) => ({
  from: new Date(from).toISOString(),
  to: new Date(to).toISOString(),
});

class TimeRange {
  spanMs = DAY_MS;
  /** Null while the range follows the present. */
  endMs = null;
  /** The daemon's clock less the browser's. */
  skewMs = 0;
  onChange = () => {};

  get now() {
    return Date.now() + this.skewMs;
  }

  get span() {
    const to = this.endMs ?? this.now;
    return { from: to - this.spanMs, to };
  }

  set(spanMs, endMs = null) {
    this.spanMs = Math.round(Math.min(Math.max(spanMs, SHORTEST_MS), LONGEST_MS));
    this.endMs = endMs === null || endMs >= this.now ? null : Math.round(endMs);
    this.onChange();
  }

  zoom(factor) {
    const end = this.endMs === null ? null : this.endMs + (this.spanMs * (factor - 1)) / 2;
    this.set(this.spanMs * factor, end);
  }

  pan(share) {
    this.set(this.spanMs, this.span.to + share * this.spanMs);
  }

  /** The shortest preset, up to a day, that holds so much history. */
  fit(historyMs) {
    this.set(Math.min(DAY_MS, Object.values(PRESETS).find((ms) => ms >= historyMs) ?? DAY_MS));
  }
}

export const range = new TimeRange();

export function rangeToolbar() {
  const control = (text, name, onclick) =>
    el("button", { type: "button", title: name, "aria-label": name, onclick }, text);
  const group = (name, buttons) =>
    el("div", { className: "joined", role: "group", "aria-label": name }, buttons);
  const presets = Object.entries(PRESETS).map(([text, ms]) =>
    control(text, `Last ${text}`, () => range.set(ms)),
  );
  const now = control("Now", "Follow the present", () => range.set(range.spanMs));
  const moves = [
    control("←", "Earlier", () => range.pan(-0.5)),
    control("−", "Zoom out", () => range.zoom(2)),
    control("+", "Zoom in", () => range.zoom(0.5)),
    control("→", "Later", () => range.pan(0.5)),
    now,
  ];
  const shown = el("span", { className: "muted", id: "range" });
  const save = button(
    "Readings as CSV",
    () => download("readings.csv", queryOf(range.span)),
    "push",
  );
  const node = el(
    "div",
    { className: "row toolbar" },
    group("Range", presets),
    group("Zoom and pan", moves),
    shown,
    save,
  );

  function show() {
    const following = range.endMs === null;
    const { from, to } = range.span;
    Object.values(PRESETS).forEach(
      (ms, at) => (presets[at].ariaPressed = following && ms === range.spanMs),
    );
    now.ariaPressed = following && !Object.values(PRESETS).includes(range.spanMs);
    shown.textContent = `${moment(from)} to ${following ? "now" : moment(to)}, ${zoneName(to)}`;
  }
  return { node, show };
}
