// A chosen calibration: its curve, checks, budget and files; and the controls for a new one.

import { download, get } from "./api.js";
import { Chart } from "./chart.js";
import { checkCurve, factorCurve, joinedCurve } from "./curves.js";
import {
  badge,
  button,
  card,
  el,
  empty,
  fill,
  muted,
  prose,
  row,
  stack,
  table,
  toast,
} from "./dom.js";
import { fieldMapChart } from "./field-map.js";
import { C_R_UNIT, fixed, frequency, itemText, moment, significant } from "./format.js";
import { sweepCard } from "./sweep.js";

const LIST_EVERY_MS = 30_000;

export function calibrationView({ status: first }) {
  if (!first.has_cell) {
    const how = "A calibration needs a TEM cell. Describe yours in bench.toml, under `[cell]`.";
    return { nodes: [card({ title: "This bench has no cell" }, empty(how))] };
  }
  const sweep = sweepCard();
  const map = fieldMapChart("half");
  const none = stack();
  const noneCard = card({ title: "Calibrations", size: "half" }, none);
  const chooser = el("select", {
    "aria-label": "Calibration",
    onchange: () => result.load(chooser.value),
  });
  const result = resultCards(chooser);
  let [listedKey, listedMs, newest] = [null, 0, null];

  function sayInstead(text) {
    noneCard.hidden = !text;
    result.node.hidden = Boolean(text);
    fill(none, text, () => text && empty(text));
  }

  async function list(analyzing) {
    if (!analyzing)
      return sayInstead("The role `analyze` keeps the calibrations, and it is not running.");
    const { calibrations, problems } = await get("calibrations");
    if (!calibrations.length)
      return sayInstead(
        problems[0] ?? "There is no calibration yet. Start one above, or run `temcal calibrate`.",
      );
    const chosen = chooser.value;
    fill(chooser, calibrations, (all) => all.toReversed().map(optionOf));
    // A new run is shown as it arrives. Otherwise the user's choice stays.
    const latest = calibrations.findLast((each) => each.complete) ?? calibrations.at(-1);
    chooser.value = latest.id === newest ? chosen : latest.id;
    newest = latest.id;
    sayInstead("");
    await result.load(chooser.value, problems);
  }

  function update(status) {
    if (status.gone) return;
    sweep.show(status);
    map.load();
    const analyzing = status.roles.analyze?.ready;
    const key = [analyzing, status.calibration?.id, status.calibration?.state].join();
    if (key === listedKey && Date.now() - listedMs < LIST_EVERY_MS) return;
    [listedKey, listedMs] = [key, Date.now()];
    sweep.loadDefaults().catch(() => {}); // the banner tells of a server that has gone
    list(analyzing).catch((error) => sayInstead(error.message));
  }

  sayInstead("Loading…");
  return { nodes: [sweep.node, result.node, noneCard, map.node], update };
}

function optionOf({ id, item, serial, label, valid_points, points, complete, simulated }) {
  const words = [
    id,
    serial,
    label,
    `${valid_points} of ${points} valid`,
    !complete && "unfinished",
    simulated && "simulated",
    item, // last, since it may be too long to show
  ];
  return el("option", { value: id }, words.filter(Boolean).join(" · "));
}

function resultCards(chooser) {
  const save = (text, file) =>
    button(text, () => download(`calibrations/${chooser.value}/${file}`));
  const saveJoined = save("Joined CSV", "joined.csv");
  const files = el(
    "div",
    { className: "row push" },
    save("Certificate", "certificate.pdf"),
    save("CSV", "points.csv"),
    saveJoined,
  );
  const curve = new Chart({
    title: "C_r over frequency",
    size: "wide high",
    listeners: { plotly_click: ({ points }) => choose(points[0].x * 1e6) },
  });
  const match = new Chart({ title: "Match", size: "half short" });
  const through = new Chart({ title: "Through check", size: "half short" });
  const joined = new Chart({ title: "Joined with the anechoic chamber", size: "half" });
  const where = el("select", { "aria-label": "Frequency of the budget", onchange: showBudget });
  const [budget, details] = [stack(), stack()];
  const item = el("p", { id: "item" });
  let run = null;

  function showBudget() {
    fill(
      budget,
      run.points.find((point) => point.frequency === Number(where.value)),
      budgetOf,
    );
  }

  function choose(hertz) {
    const distance = (option) => Math.abs(option.value - hertz);
    where.value = [...where.options].sort((a, b) => distance(a) - distance(b))[0]?.value;
    showBudget();
  }

  async function show(id, problems) {
    const fetched = await get(`calibrations/${id}`);
    if (id !== chooser.value || JSON.stringify(fetched) === JSON.stringify(run)) return;
    run = fetched;
    const budgeted = run.points.filter((point) => point.budget);
    where.replaceChildren(
      ...budgeted.map((point) =>
        el("option", { value: point.frequency }, frequency(point.frequency)),
      ),
    );
    choose(100e6);
    fill(details, [run.id, problems], () => detailsOf(run, problems));
    item.textContent = `Item: ${itemText(run) || "not recorded"}`;
    saveJoined.hidden = !run.join;
    const draw = (chart, key, describe) =>
      run.points.some((point) => point[key] !== null)
        ? chart.draw(describe)
        : chart.say("This was not measured.");
    await Promise.all([
      draw(curve, "c_r", () => factorCurve(run)),
      draw(match, "vswr", () => checkCurve(run, "vswr", "VSWR")),
      draw(through, "through_error_db", () => checkCurve(run, "through_error_db", "Error in dB")),
      run.join
        ? joined.draw(() => joinedCurve(run.join))
        : joined.say(
            "Above the cell's range, an anechoic chamber takes over. Add its table with `temcal calibrations join FILE`.",
          ),
    ]);
    curve.note = summaryOf(run);
    joined.note = run.join && joinWords(run.join);
  }

  const node = el(
    "div",
    { className: "group" },
    row(chooser, files),
    row(item),
    curve.node,
    card({ title: "Uncertainty budget", size: "third", aside: where }, budget),
    match.node,
    through.node,
    card({ title: "Notes and points" }, details),
    joined.node,
  );
  return {
    node,
    load: (id, problems = []) => show(id, problems).catch((error) => toast(error.message)),
  };
}

function summaryOf({ started_s, valid_ranges, impedance, simulated, complete }) {
  const ranges = valid_ranges.map((ends) => [...new Set(ends)].map(frequency).join(" to "));
  const marks = `${simulated ? "Simulated. " : ""}${complete ? "" : "Unfinished. "}`;
  return `${marks}Measured ${moment(1000 * started_s)}, with Z₀ = ${fixed(impedance.ohm, 2)} Ω. Valid at ${ranges.join(", ") || "no frequency"}.`;
}

function joinWords({ agree, crossover, notes }) {
  const verdict =
    agree === null ? [] : [`The two ${agree ? "agree" : "DISAGREE"} where they overlap.`];
  return [...verdict, `The cell's curve holds up to ${frequency(crossover)}.`, ...notes].join(" ");
}

const sourceName = ({ group, source }) => (group ? `${group}: ${source}` : source);

function budgetOf(point) {
  if (!point) return empty("No point of this run has a budget.");
  const { rows, combined, expanded, k } = point.budget;
  const sources = rows
    .filter((line) => line.distribution)
    .sort((a, b) => b.in_result - a.in_result);
  const bar = ({ in_result }) => {
    const node = el("span", { className: "bar" });
    node.style.width = `${(100 * in_result) / sources[0].in_result}%`;
    return node;
  };
  return [
    table(
      ["Source", "", "u in %"],
      sources.map((line) => [sourceName(line), bar(line), fixed(line.in_result, 2)]),
      [2],
    ),
    el(
      "p",
      {},
      el("b", {}, `U = ${fixed(expanded, 2)} %`),
      el(
        "span",
        { className: "muted" },
        ` with k = ${fixed(k, 2)}; combined ${fixed(combined, 2)} %`,
      ),
    ),
  ];
}

function detailsOf({ notes, points }, problems) {
  const rows = points.map((point) => [
    frequency(point.frequency),
    significant(point.c_r, 5),
    significant(point.sd, 2),
    fixed(point.expanded, 2),
    fixed(point.antenna_factor, 2),
    point.valid
      ? badge("good", "valid")
      : el(
          "p",
          { className: "remarks" },
          badge("bad", ""),
          point.reasons.map((reason) => reason.text).join("; "),
        ),
  ]);
  const headings = ["Frequency", `C_r in ${C_R_UNIT}`, "sd", "U in %", "AF in dB/m", "State"];
  return [
    problems.map((text) => el("p", {}, badge("bad", ""), prose(text))),
    notes.map(muted),
    el(
      "details",
      {},
      el("summary", {}, `All ${points.length} points`),
      table(headings, rows, [0, 1, 2, 3, 4]),
    ),
  ];
}
