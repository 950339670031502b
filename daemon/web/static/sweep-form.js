// The form for a new calibration. An empty field shows what the bench will take in its place.

import { get } from "./api.js";
import { busyWith, el, field, stack } from "./dom.js";
import { frequency } from "./format.js";

const MOST_LISTED = 30;

export function sweepForm(start) {
  const number = (name, step = "any") =>
    el("input", { name, type: "number", min: step === "any" ? 0 : 1, step });
  const text = (name, maxLength = 2000) => el("input", { name, maxLength });
  const listed = el("p", { className: "muted", hidden: true });
  const form = el(
    "form",
    { onsubmit: busyWith(submit), oninput: showDefaults },
    stack(
      el(
        "div",
        { className: "fields" },
        field("From, MHz", number("start")),
        field("To, MHz", number("stop")),
        field("Step, MHz", number("step")),
        field("Repeats", number("repeats", 1)),
        field("Field, V/m", number("strength")),
      ),
      listed,
      el(
        "div",
        { className: "fields" },
        field("Item", text("probe")),
        field("Serial number", text("serial")),
        field("Label", text("label", 200)),
        el("button", { className: "primary" }, "Check and start…"),
      ),
    ),
  );
  const typed = () => Object.fromEntries(new FormData(form));
  let defaults = null;

  /** As on the bench, another item never gets the serial number in `[lab]`. */
  function labSerial() {
    const item = typed().probe.trim().toLowerCase();
    return ["", defaults.item.toLowerCase()].includes(item) ? defaults.serial : "";
  }

  function showDefaults() {
    if (!defaults) return;
    const list = typed().step ? [] : defaults.frequencies_hz;
    const placeholders = {
      start: (list[0] ?? defaults.start_hz) / 1e6,
      stop: (list.at(-1) ?? defaults.stop_hz) / 1e6,
      step: defaults.frequencies_hz.length ? "as listed" : defaults.step_hz / 1e6,
      repeats: defaults.repeats,
      strength: defaults.field_v_per_m,
      probe: defaults.item || "none",
      serial: labSerial() || "none",
    };
    for (const [name, value] of Object.entries(placeholders))
      form.elements[name].placeholder = value;
    const more = list.length > MOST_LISTED ? `, and ${list.length - MOST_LISTED} more` : "";
    listed.textContent = `Listed: ${list.slice(0, MOST_LISTED).map(frequency).join(", ")}${more}.`;
    listed.hidden = !list.length;
  }

  async function loadDefaults() {
    defaults = await get("calibrate/defaults");
    showDefaults();
  }

  async function submit() {
    await loadDefaults();
    const given = typed();
    const scaled = (name, scale = 1) =>
      given[name] === "" ? undefined : scale * Number(given[name]);
    await start({
      start_hz: scaled("start", 1e6),
      stop_hz: scaled("stop", 1e6),
      step_hz: scaled("step", 1e6),
      repeats: scaled("repeats"),
      field_v_per_m: scaled("strength"),
      label: given.label,
      // Spelt out, so that the run records what the user is asked to confirm.
      item: given.probe.trim() || defaults.item,
      serial: given.serial.trim() || labSerial(),
    });
  }

  return { node: form, loadDefaults };
}
