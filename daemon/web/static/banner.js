// What stands above every view: the three verdicts, and the mark and controls of a simulated bench.

import { get, post } from "./api.js";
import { button, el, fill, muted, prose, toast } from "./dom.js";
import { MINUTE_MS } from "./format.js";
import { range } from "./range.js";

const VIEW_OF = { room: "#room", c_r: "#drift", health: "#health" };
const [HEATED_C, USUAL_C] = [28, 23];

const cards = Object.entries(VIEW_OF).map(([key, href]) =>
  el("a", { className: "verdict", id: `verdict-${key}`, href }),
);

export function showVerdicts(verdicts) {
  const holder = document.getElementById("verdicts");
  if (!holder.firstChild) holder.append(...cards);
  Object.keys(VIEW_OF).forEach((key, at) => {
    const { level, headline, detail } = verdicts[key];
    cards[at].dataset.level = level;
    fill(cards[at], verdicts[key], () =>
      el("div", {}, el("h2", {}, prose(headline)), muted(detail)),
    );
  });
}

export function showSimulated({ simulated, can_heat }) {
  const strip = document.getElementById("simulated");
  strip.hidden = !simulated;
  fill(strip, can_heat, () => [
    el("p", {}, el("strong", {}, "Simulated"), " No real instrument is read."),
    can_heat && roomControls(),
  ]);
}

function roomControls() {
  const state = el("span", { className: "muted" });
  const show = ({ set_point_c }) => (state.textContent = `Set to ${set_point_c} °C`);
  const set = (degrees, what) => async () => {
    show(await post("simulator/room", { set_point_c: degrees }));
    range.set(15 * MINUTE_MS);
    toast(what);
  };
  get("simulator/room").then(show, (error) => (state.textContent = error.message));
  return [
    state,
    button(
      "Heat the room",
      set(
        HEATED_C,
        "The room is warming. The alert fires in about two minutes; the corrected C_r holds.",
      ),
    ),
    button(`Back to ${USUAL_C} °C`, set(USUAL_C, "The room is cooling.")),
  ];
}
