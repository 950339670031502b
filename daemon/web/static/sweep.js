// Starting, following and aborting a calibration.

import { post } from "./api.js";
import {
  ask,
  badge,
  button,
  card,
  el,
  facts,
  fill,
  muted,
  prose,
  row,
  stack,
} from "./dom.js";
import { counted, duration, fixed, frequency, itemText, moment } from "./format.js";
import { sweepForm } from "./sweep-form.js";

const ENDINGS = { done: "good", aborted: "warning", interrupted: "warning", failed: "bad" };

export function sweepCard() {
  const { node: form, loadDefaults } = sweepForm(start);
  const bar = el("progress", { "aria-label": "Progress of the calibration" });
  const position = el("p", { role: "status" });
  const abort = button("Abort", () => post("abort"), "danger push");
  const running = stack(row(position, abort), bar);
  const ending = row();
  const rf = row();

  function show(status) {
    const progress = status.calibration;
    running.hidden = !progress?.active;
    form.hidden = !running.hidden;
    if (progress?.active) {
      Object.assign(bar, { max: progress.total || 1, value: progress.done });
      position.textContent = positionOf(progress);
    }
    fill(ending, running.hidden && progress, endingOf);
    ending.hidden = !ending.firstChild;
    fill(rf, status.rf, rfOf);
  }
  const node = card({ title: "Run a calibration", aside: rf }, form, running, ending);
  return { node, show, loadDefaults };
}

/** RF goes on only after the user has seen the plan. */
async function start(request) {
  const plan = await post("calibrate", { ...request, dry_run: true });
  const frequencies = plan.points.map((point) => point.frequency);
  const highest = Math.max(...plan.points.map((point) => point.generator_dbm));
  const summary = facts([
    ["Item", !request.resume && (itemText(request) || "not named")],
    [
      "Frequencies",
      `${frequencies.length}, from ${frequency(Math.min(...frequencies))} to ${frequency(Math.max(...frequencies))}`,
    ],
    ["Sweeps", `${counted(plan.repeats, "repeat")} at ${plan.field} V/m`],
    ["Generator", `up to ${fixed(highest, 1)} dBm`],
    ["Time", plan.seconds === null ? "not known yet" : `about ${duration(plan.seconds)}`],
  ]);
  const checks = plan.checks.map(({ ok, text }) =>
    el("p", { className: "muted" }, badge(ok ? "good" : "bad", ""), prose(text)),
  );
  await ask("Switch RF on and calibrate?", [summary, el("div", {}, checks)], "Start");
  await post("calibrate", request);
}

function positionOf({
  procedure,
  state,
  done,
  total,
  frequency: hertz,
  repeat,
  repeats,
  remaining_s,
  reason,
}) {
  const parts = [
    `The ${procedure} is ${state}${reason ? `: ${reason}` : ""}`,
    `${done} of ${total} points`,
    hertz && `${frequency(hertz)} in sweep ${repeat} of ${repeats}`,
    remaining_s && `about ${duration(remaining_s)} left`,
  ];
  return parts.filter(Boolean).join(" · ");
}

function endingOf(progress) {
  if (!progress) return [];
  const { state, started, done, total, reason, resumable } = progress;
  return [
    badge(ENDINGS[state] ?? "unknown", state),
    muted(`The run of ${moment(started)} measured ${done} of ${total} points. ${reason ?? ""}`),
    resumable && button("Resume…", () => start({ resume: true })),
  ];
}

function rfOf(rf) {
  if (!rf) return [];
  const state = rf.on === null ? "RF not known" : `RF ${rf.on ? "on" : "off"}`;
  return [
    el("b", {}, state),
    muted(rf.why),
    rf.on !== false && !rf.procedure && button("Switch RF off", () => post("abort")),
    rf.held_off && button("Allow the tone again", () => post("tone")),
  ];
}
