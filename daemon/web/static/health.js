// Instruments, poll times, the backlog, the roles, the RF path's checks, and what has happened.

import { alertsCard } from "./alerts.js";
import { get } from "./api.js";
import { SERIES_COLOURS } from "./chart.js";
import { badge, card, el, empty, facts, fill, muted, prose, stack, table } from "./dom.js";
import {
  DAY_MS,
  duration,
  fixed,
  label,
  MINUTE_MS,
  moment,
  NO_VALUE,
  reading,
  significant,
  unitText,
} from "./format.js";
import { queryOf } from "./range.js";
import { statRow } from "./stats.js";
import { fetchHistory, linesOf, TimeChart } from "./time-chart.js";

const ROLES = ["acquire", "record", "analyze", "alert", "web"];
const LEVELS = { up: "good", faulty: "warning", down: "bad" };
const RF_PATH = ["field", "through_check", "reflection", "counter"];
const LONGEST_SILENCE_MS = 75_000; // a row comes every 30 s

export function healthView({ status: first, units, toolbar }) {
  const stats = statRow();
  const [instruments, services, channels, log] = [stack(), stack(), stack(), stack()];
  const alerts = alertsCard("half");
  const polls = new TimeChart({
    title: "Slowest poll in each half minute",
    size: "half short",
    quantity: "Time",
    unit: "ms",
  });
  const backlog = new TimeChart({
    title: "Backlog",
    size: "half short",
    quantity: "Entries waiting",
    unit: "",
  });
  const path = first.has_cell ? RF_PATH.filter((name) => name in units) : [];
  const checks = path.map(
    (name) =>
      new TimeChart({
        title: label(name),
        size: "half short",
        quantity: label(name),
        unit: units[name],
      }),
  );

  function update(status) {
    stats.show(statsOf(status));
    fill(instruments, status.instruments, instrumentTable);
    fill(
      services,
      [status.roles, status.store?.name, status.problems, status.targets],
      serviceFacts,
    );
    fill(channels, channelRows(status), (rows) =>
      table(["Channel", "Value", "Unit", "State"], rows, [1]),
    );
    alerts.show(status);
  }

  async function refresh(span, signal) {
    const lastDay = { from: Math.max(span.from, span.to - DAY_MS), to: span.to };
    const [history, rows, { events, left_out }] = await Promise.all([
      fetchHistory(path, span, signal),
      get("health", queryOf(lastDay), signal),
      get("events", { ...queryOf(span), limit: 100 }, signal),
    ]);
    fill(log, [events, left_out], eventTable);
    const pollLines = Object.entries(rows.poll_s).map(([name, points], at) => ({
      name,
      colour: SERIES_COLOURS[at % SERIES_COLOURS.length],
      dash: at >= SERIES_COLOURS.length ? "dot" : undefined,
      ...withGaps(points, 1000),
    }));
    const options = {
      nothing: "Nothing was recorded in this range.",
      yaxis: { rangemode: "tozero" },
    };
    const recorded = {
      ...lastDay,
      from: Math.min(rows.backlog[0]?.[0] ?? lastDay.from, span.to - MINUTE_MS),
    };
    await Promise.all([
      polls.show({ span: recorded }, pollLines, options),
      backlog.show(
        { span: recorded },
        [{ name: "Backlog", colour: "blue", ...withGaps(rows.backlog, 1) }],
        options,
      ),
      ...path.map((name, at) =>
        checks[at].show(history, linesOf([name], history), { band: first.channels[name]?.band }),
      ),
    ]);
    polls.note = backlog.note =
      recorded.from - span.from > 2 * MINUTE_MS
        ? "At most the range's last 24 h, from the first record on."
        : "";
  }

  const charts = [polls, backlog, ...checks];
  const nodes = [
    stats.node,
    card({ title: "Instruments" }, instruments),
    alerts.node,
    card({ title: "Roles and services", size: "half" }, services),
    toolbar,
    ...charts.map((chart) => chart.node),
    card({ title: "Channels now", size: "third" }, channels),
    card({ title: "Events", size: "wide" }, log),
  ];
  return { nodes, charts, update, refresh };
}

function withGaps(points, scale) {
  const spaced = points.flatMap((point, at) =>
    at && point[0] - points[at - 1][0] > LONGEST_SILENCE_MS
      ? [[point[0] - 1, null], point]
      : [point],
  );
  return {
    time_ms: spaced.map(([time]) => time),
    mean: spaced.map(([, value]) => value && value * scale),
  };
}

function statsOf(status) {
  const states = Object.values(status.instruments).map((each) => each.state);
  const stored = status.store?.last_stored;
  const ifAcquiring = (text) => ("acquire" in status.roles ? text : NO_VALUE);
  const up = states.filter((state) => state === "up").length;
  const age = stored
    ? duration(Math.max(0, Date.parse(status.time) - Date.parse(stored)) / 1000)
    : NO_VALUE;
  const stats = [
    { name: "Instruments up", value: ifAcquiring(String(up)), unit: `of ${states.length}` },
    {
      name: "Backlog",
      value: ifAcquiring(fixed(status.backlog, 0)),
      note: "journalled, not yet stored",
    },
    { name: "Last stored reading", value: age, unit: "ago" },
    {
      name: "Free disk",
      value: ifAcquiring(significant(status.disk_free_bytes / 1e9, 3)),
      unit: "GB",
      note: "for the journal",
    },
  ];
  return status.gone ? stats.map((stat) => ({ ...stat, stale: true, note: "stale" })) : stats;
}

function instrumentTable(instruments) {
  const rows = Object.entries(instruments).map(([name, each]) => [
    el("b", {}, name),
    each.paused ? badge("unknown", "in use") : badge(LEVELS[each.state] ?? "unknown", each.state),
    each.poll_s === null ? NO_VALUE : fixed(1000 * each.poll_s, 1),
    fixed(each.missed, 0),
    fixed(each.failures, 0),
    each.channels.join(", "),
    el("span", { className: "muted" }, each.identity ?? each.driver),
  ]);
  if (!rows.length) return empty("The role `acquire` is not running.");
  const headings = ["Name", "State", "Poll in ms", "Missed", "Failures", "Channels", "Instrument"];
  const remarks = Object.entries(instruments).map(([name, { problem, notes }]) => [
    problem && el("p", {}, badge("bad", name), ` ${problem}`),
    notes.map((note) => muted(`${name}: ${note}`)),
  ]);
  return [el("div", { className: "unbroken" }, table(headings, rows, [2, 3, 4])), remarks];
}

function serviceFacts([roles, store, problems, targets]) {
  const state = (role) => (role ? (role.ready ? "good" : "warning") : "unknown");
  const target = ([name, { queued, problem }]) =>
    el("p", {}, badge(problem ? "bad" : "good", name), problem && ` ${queued} queued: ${problem}`);
  return [
    problems.map((text) => el("p", {}, badge("bad", ""), prose(text))),
    facts([
      [
        "Roles",
        el(
          "div",
          { className: "row" },
          ROLES.map((name) =>
            badge(state(roles[name]), roles[name] ? name : `${name} (not running)`),
          ),
        ),
      ],
      ["Store", store ?? "not known while record is not running"],
      [
        "Notifies",
        targets && (Object.keys(targets).length ? Object.entries(targets).map(target) : "nobody"),
      ],
    ]),
  ];
}

function channelRows({ channels }) {
  return Object.entries(channels).map(([name, { value, unit, stale, quality, age_s }]) => {
    const state =
      value === null ? "no value yet" : stale ? `stale, ${duration(age_s)} old` : quality;
    return [name, stale ? NO_VALUE : reading(value, unit), unitText(unit), state];
  });
}

function eventTable([events, leftOut]) {
  if (!events.length) return empty("Nothing happened in this range.");
  const rows = events
    .toReversed()
    .map((event) => [
      el("time", {}, moment(event.time_ms)),
      event.kind,
      el("p", { className: "remarks" }, prose(event.text)),
    ]);
  return [
    table(["Time", "Kind", "What happened"], rows),
    leftOut > 0 && muted(`${leftOut} earlier events are left out.`),
  ];
}
