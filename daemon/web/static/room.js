// The first view: temperatures and their band, C_r, humidity, alerts, and the user's own channels.

import { alertsCard } from "./alerts.js";
import { get } from "./api.js";
import { factorChart, showFactor } from "./factor.js";
import { duration, fixed, label, NO_VALUE } from "./format.js";
import { queryOf } from "./range.js";
import { channelStat, coefficientStat, factorStats, statRow } from "./stats.js";
import { fetchHistory, linesOf, TimeChart } from "./time-chart.js";

// These have their place in other views.
const RF_CHANNELS = [
  "probe",
  "forward",
  "reflected",
  "through",
  "counter",
  "field",
  "through_check",
  "reflection",
];
const MOST_STATS = 6;

export function roomView({ status: first, units, toolbar }) {
  const { room_channel: room, derives_c_r: hasFactor } = first;
  const names = Object.keys(units).sort((a, b) => (b === room) - (a === room));
  const isCompanion = (name) =>
    /_(corrected|uncertainty)$/.test(name) && name.replace(/_[a-z]+$/, "") in units;
  const isRf = (name) => first.has_cell && (name === "c_r" || RF_CHANNELS.includes(name));
  const mine = names.filter((name) => !isRf(name) && !isCompanion(name));
  const thermometers = mine.filter((name) => units[name] === "degC");
  const others = mine.filter((name) => units[name] !== "degC");
  const bandOf = (name) => first.channels[name]?.band;

  const stats = statRow();
  const alone = !hasFactor && !others.length;
  const temperature =
    thermometers.length > 0 &&
    new TimeChart({
      title: "Temperature",
      size: alone ? "" : "half",
      quantity: "Temperature",
      unit: "degC",
    });
  const factor = hasFactor && factorChart("half");
  const rest = others.map(
    (name) =>
      new TimeChart({ title: label(name), size: "half", quantity: label(name), unit: units[name] }),
  );
  const charts = [temperature, factor, ...rest].filter(Boolean);
  const alerts = alertsCard(charts.length % 2 && !alone ? "half" : "");
  let latest = first;
  let tally = null;
  let talliedMs = 0;
  let counting = null;

  function update(status) {
    latest = status;
    const measured = mine
      .filter((name) => name in status.channels)
      .slice(0, hasFactor ? MOST_STATS - 3 : MOST_STATS);
    stats.show([
      ...measured.map((name) => channelStat(status, name, status.channels[name].instrument)),
      bandOf(room) && bandStat(tally),
      ...factorStats(status),
      (hasFactor || status.model) && coefficientStat(status.model),
    ]);
    alerts.show(status);
  }

  /** The charts do not wait for this. If the store fails, they are the ones to say so. */
  async function countBand(span, signal) {
    const query = { ...queryOf(span), channel: room };
    const mine = (counting = get("band", query, signal).catch(() => null));
    const counted = await mine;
    if (mine !== counting) return;
    tally = counted;
    update(latest);
  }

  async function refresh(span, signal) {
    const channels = [...mine, ...(hasFactor ? ["c_r", "c_r_corrected"] : [])];
    if (Math.abs(span.to - span.from - talliedMs) > 1) tally = null;
    talliedMs = span.to - span.from;
    const history = await fetchHistory(channels, span, signal);
    if (bandOf(room)) countBand(span, signal);
    await Promise.all([
      temperature &&
        temperature.show(history, linesOf(thermometers, history), { band: bandOf(room) }),
      factor && showFactor(factor, history),
      ...others.map((name, at) =>
        rest[at].show(history, linesOf([name], history), { band: bandOf(name) }),
      ),
    ]);
  }

  return {
    nodes: [stats.node, toolbar, ...charts.map((chart) => chart.node), alerts.node],
    charts,
    update,
    refresh,
  };
}

function bandStat(tally) {
  const name = "Time in band";
  if (!tally?.recorded_seconds) return { name, value: NO_VALUE, note: "of the range shown" };
  const outside = tally.outside_seconds
    ? `${duration(tally.outside_seconds)} outside`
    : "never outside";
  // Rounded down, so that 100 % means always.
  const value = fixed(Math.floor(10 * tally.in_band_percent) / 10, 1);
  return { name, value, unit: "%", note: `${outside} in this range` };
}
