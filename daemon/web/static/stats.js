// The row of large numbers. A stale one is struck through and says how old it is.

import { el, fill, prose } from "./dom.js";
import { duration, label, NO_VALUE, reading, unitText, withHalfWidth } from "./format.js";

export function statRow() {
  const node = el("dl", { className: "stats" });
  return { node, show: (stats) => fill(node, stats.filter(Boolean), (all) => all.map(tile)) };
}

function tile({ name, value, unit = "", note = "", stale = false }) {
  return el(
    "div",
    { className: `stat${stale ? " stale" : ""}`, "data-stat": name },
    el("dt", {}, prose(name)),
    el(
      "dd",
      {},
      el("b", {}, value),
      " ",
      value !== NO_VALUE && el("span", { className: "unit" }, unit),
    ),
    el("dd", { className: "muted" }, prose(note || "\u00a0")),
  );
}

export function channelStat(status, name, note = "") {
  const channel = status.channels[name];
  if (!channel) return null;
  const stat = {
    name: label(name),
    value: reading(channel.value, channel.unit),
    unit: unitText(channel.unit),
  };
  if (channel.value === null) return { ...stat, note: "no value yet" };
  if (channel.stale) return { ...stat, stale: true, note: `stale, ${duration(channel.age_s)} old` };
  return { ...stat, note: channel.quality === "good" ? note : channel.quality };
}

export function factorStats(status) {
  if (!status.derives_c_r) return [];
  const { value, stale } = status.channels.c_r_uncertainty;
  const within = stale ? "" : `; correction ±\u00a0${reading(2 * value, "%")}\u00a0%`;
  return [
    channelStat(status, "c_r", "before correction"),
    channelStat(status, "c_r_corrected", `to ${status.reference} °C${within}`),
  ];
}

/** A difference of two levels in dBm is in dB. */
export const changeUnit = (unit) => (unit === "dBm" ? "dB" : unitText(unit));

export function coefficientStat(model) {
  const name = "Drift coefficient";
  if (!model) return { name, value: NO_VALUE, note: "no model yet" };
  const [value, halfWidth] = withHalfWidth(
    model.coefficient,
    (model.interval[1] - model.interval[0]) / 2,
  );
  return { name, value, unit: `${changeUnit(model.unit)}/°C`, note: `± ${halfWidth} (95 %)` };
}
