// Open alerts with what can be done about them, silences, and the alerts that have ended.

import { post, unlock } from "./api.js";
import {
  ask,
  badge,
  button,
  card,
  el,
  empty,
  field,
  fill,
  muted,
  prose,
  row,
  toast,
} from "./dom.js";
import { moment } from "./format.js";

const NAME = "temcal.name";
const LEVELS = { firing: "bad", acknowledged: "warning", pending: "warning", resolved: "good" };
const SILENCES_S = {
  "30 minutes": 1800,
  "2 hours": 7200,
  "8 hours": 28800,
  "1 day": 86400,
  "1 week": 604800,
};

export function alertsCard(size) {
  const body = el("div");
  const show = (status) => {
    const known = "alert" in status.roles && [status.alerts, status.silences, status.recent ?? []];
    fill(body, known, (found) =>
      found ? lists(...found) : empty("The role `alert` is not running, so nothing is watched."),
    );
  };
  return { node: card({ title: "Alerts", size }, body), show };
}

function lists(alerts, silences, recent) {
  const list = (items) => el("ul", { className: "list" }, items);
  return [
    alerts.length ? list(alerts.map(alertItem)) : empty("No alert is firing."),
    silences?.length > 0 && [el("h3", {}, "Silenced"), list(silences.map(silenceItem))],
    recent.length > 0 && [el("h3", {}, "Earlier"), list(recent.slice(0, 5).map(alertItem))],
  ];
}

const signed = ({ by, note }) => `by ${by}${note ? `: ${note}` : ""}`;

function alertItem(alert) {
  const { rule, state, acknowledged } = alert;
  const details = [
    rule,
    alert.until
      ? `${moment(alert.since)} to ${moment(alert.until)}`
      : `since ${moment(alert.since)}`,
    acknowledged && `acknowledged ${signed(acknowledged)}`,
    alert.silenced_until && `silenced until ${moment(alert.silenced_until)}`,
  ];
  const actions = [
    state === "firing" && button("Acknowledge", () => act("acknowledge", "Acknowledge", rule)),
    state !== "resolved" &&
      !alert.silenced_until &&
      button("Silence", () => act("silence", "Silence", rule, lengthField())),
  ];
  const detail = el("p", { className: "muted" }, details.filter(Boolean).join(" · "));
  const words = el("div", { className: "grow" }, el("p", {}, prose(alert.text)), detail);
  return el("li", {}, badge(LEVELS[state], state), words, row(actions));
}

function silenceItem(silence) {
  const { rule, until } = silence;
  const words = `${rule === "*" ? "Every rule" : rule}, until ${moment(until)}, ${signed(silence)}`;
  const end = button("End silence", () => post("alerts/unsilence", { rule }));
  return el("li", {}, el("p", { className: "grow" }, words), end);
}

function lengthField() {
  const options = Object.entries(SILENCES_S).map(([text, value]) => el("option", { value }, text));
  return [
    muted("Nobody is notified of it meanwhile."),
    field("For", el("select", { name: "for_s" }, options)),
  ];
}

async function act(route, verb, rule, more) {
  await unlock();
  const by = el("input", {
    name: "by",
    required: true,
    maxLength: 100,
    value: localStorage.getItem(NAME) ?? "",
  });
  const note = el("input", { name: "note", maxLength: 500 });
  const given = await ask(
    `${verb} ${rule}`,
    [more, field("Your name", by), field("Note", note)],
    verb,
  );
  localStorage.setItem(NAME, given.by);
  await post(`alerts/${route}`, { ...given, rule, for_s: given.for_s && Number(given.for_s) });
  toast(`${verb}d ${rule}.`);
}
