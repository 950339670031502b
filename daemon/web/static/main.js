// Follows the bench while the page is in sight, and keeps the chosen view up to date.

import { get, takeTokenFromAddress, unlock } from "./api.js";
import { showSimulated, showVerdicts } from "./banner.js";
import { calibrationView } from "./calibration.js";
import { dropCharts, loadPlotly, redrawCharts } from "./chart.js";
import { button, el, fill, prose } from "./dom.js";
import { driftView } from "./drift.js";
import { clock } from "./format.js";
import { healthView } from "./health.js";
import { range, rangeToolbar } from "./range.js";
import { roomView } from "./room.js";
import { followTheme } from "./theme.js";

// A view gives {nodes}, and perhaps update(status), and refresh(span, signal) for its time `charts`.
const VIEWS = {
  "#room": roomView,
  "#drift": driftView,
  "#calibration": calibrationView,
  "#health": healthView,
};
const POLL_MS = 1000;
const PATIENCE_MS = 5000;
const [QUICKEST_REFRESH_MS, SLOWEST_REFRESH_MS] = [2000, 30_000];

const byId = (id) => document.getElementById(id);
const toolbar = rangeToolbar();

let status = null;
let heardMs = 0;
let storedUnits = {};
let view = null;
let viewKey = null;
let refreshing = null;
let refreshDueMs = 0;
let hasNews = false;

function showView() {
  const name = Object.hasOwn(VIEWS, location.hash) ? location.hash : "#room";
  for (const link of document.querySelectorAll("nav a"))
    link.ariaCurrent = link.hash === name ? "page" : null;
  if (!status) return;
  const channels = Object.entries(status.channels);
  const units = {
    ...storedUnits,
    ...Object.fromEntries(channels.map(([channel, { unit }]) => [channel, unit])),
  };
  const key = JSON.stringify([
    name,
    units,
    channels.map(([, { band }]) => band),
    status.derives_c_r,
  ]);
  const isNew = key !== viewKey;
  if (isNew) {
    dropCharts();
    [view, viewKey] = [VIEWS[name]({ status, units, toolbar: toolbar.node }), key];
    byId("view").replaceChildren(...view.nodes);
  }
  view.update?.(status);
  if (isNew) refresh({ asked: true });
}

/** One that the user asked for replaces any that is under way. */
async function refresh({ asked }) {
  if (!asked && (refreshing || (Date.now() < refreshDueMs && !hasNews))) return;
  hasNews = false;
  refreshing?.abort();
  refreshing = null;
  toolbar.show();
  if (!view?.refresh) return;
  const { charts, refresh: load } = view;
  const mine = (refreshing = new AbortController());
  const startedMs = Date.now();
  let pauseMs = range.endMs === null ? range.spanMs / 3000 : SLOWEST_REFRESH_MS;
  byId("view").ariaBusy = asked;
  if (asked) charts.forEach((chart) => (chart.waiting = true));
  try {
    await load(range.span, mine.signal);
  } catch (error) {
    if (mine.signal.aborted) return;
    // While the daemon is away, what was drawn stays, greyed out.
    if (error.status || asked) charts.forEach((chart) => chart.say(error.message));
    if (error instanceof TypeError) console.error(error);
    pauseMs = 0;
  }
  if (refreshing !== mine) return;
  refreshing = null;
  byId("view").ariaBusy = false;
  const tookMs = Date.now() - startedMs;
  refreshDueMs =
    Date.now() + Math.min(SLOWEST_REFRESH_MS, Math.max(QUICKEST_REFRESH_MS, pauseMs, 3 * tookMs));
}

function showNotice(text, needsToken = false) {
  byId("notice").hidden = !text;
  fill(
    byId("notice"),
    text,
    () =>
      text && [
        el("p", {}, prose(text)),
        needsToken && button("Enter the token", unlock, "primary"),
      ],
  );
}

/** What changes the charts by more than one new reading. */
const newsIn = (heard) =>
  [heard?.history_revision, heard?.model?.id, heard?.alerts.map(({ state }) => state)].join();

function showLive(fresh) {
  if (newsIn(fresh) !== newsIn(status) || !document.body.classList.contains("live")) hasNews = true;
  [status, heardMs] = [fresh, Date.now()];
  range.skewMs = Date.parse(status.time) - heardMs;
  const troubled = Object.values(status.verdicts).find(({ level }) => level === "bad");
  document.title = [troubled?.headline, status.bench, "temcal"].filter(Boolean).join(" · ");
  document.body.classList.add("live");
  byId("bench").textContent = status.bench;
  byId("pulse").textContent = `Live ${clock(status.time)}`;
  showNotice("");
  showVerdicts(status.verdicts);
  showSimulated(status);
}

/** Nothing that was last heard may look as if it held now. */
function showStale() {
  document.body.classList.remove("live");
  document.title = "Not live · temcal";
  byId("pulse").textContent = "Not live";
  if (!status) return;
  const unknown = (headline) => ({
    level: "unknown",
    headline,
    detail: `Last heard at ${clock(status.time)}.`,
  });
  showVerdicts({
    room: unknown("Room unknown"),
    c_r: unknown("C_r unknown"),
    health: unknown("No word from the daemon"),
  });
  const silenceS = (Date.now() - heardMs) / 1000;
  const aged = Object.entries(status.channels).map(([name, channel]) => [
    name,
    { ...channel, stale: true, age_s: channel.age_s + silenceS },
  ]);
  view?.update?.({ ...status, gone: true, channels: Object.fromEntries(aged) });
}

/** Once: which channels the store has, and how much history there is to show. */
async function surveyStore() {
  const signal = AbortSignal.timeout(PATIENCE_MS);
  try {
    storedUnits = (await get("channels", null, signal)).units;
    const channel = status.room_channel ?? Object.keys(storedUnits).at(-1);
    if (!channel) return;
    const { series } = await get("series", { channel, from: "24h", points: 300 }, signal);
    range.fit(range.now - (series[channel].time_ms[0] ?? range.now));
  } catch {
    // The charts meet the same problem, and report it.
  }
}

let mayRead = false;

async function poll() {
  if (Date.now() - heardMs > POLL_MS + PATIENCE_MS && status) showStale();
  const signal = AbortSignal.timeout(PATIENCE_MS);
  try {
    mayRead ||= (await get("access", null, signal)).read;
    if (mayRead) {
      const isFirst = !status;
      showLive(await get("status", null, signal));
      if (isFirst) await surveyStore();
    }
  } catch (error) {
    mayRead = false;
    showStale();
    const remedy =
      "Nothing below is current. The page keeps trying; on the bench's PC, see `temcal status`.";
    return showNotice(error.status ? error.message : `The daemon does not answer. ${remedy}`);
  }
  if (!mayRead) {
    showStale();
    return showNotice("This bench is served beyond its own PC, so reading needs its token.", true);
  }
  showView();
  refresh({ asked: false });
}

async function follow() {
  for (;;) {
    await poll().catch(console.error);
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
    if (document.hidden)
      await new Promise((resolve) =>
        document.addEventListener("visibilitychange", resolve, { once: true }),
      );
  }
}

takeTokenFromAddress();
followTheme(byId("theme"), redrawCharts);
range.onChange = () => refresh({ asked: true });
addEventListener("hashchange", () => {
  takeTokenFromAddress();
  showView();
});
showView();
follow();
loadPlotly().catch(() => {}); // a chart that needs it tries again, and says what went wrong
