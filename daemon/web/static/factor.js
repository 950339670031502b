// C_r before and after correction, which two views show.

import { C_R_UNIT } from "./format.js";
import { TimeChart } from "./time-chart.js";

export const FACTOR_CHANNELS = ["c_r", "c_r_corrected", "c_r_uncertainty"];

export function factorChart(size) {
  return new TimeChart({
    title: "C_r before and after correction",
    size,
    quantity: "C_r",
    unit: C_R_UNIT,
  });
}

/** The axis spans at least ± 1 %, so that noise does not look like drift. */
export function showFactor(chart, history) {
  const latest = history.series.c_r.mean.at(-1);
  const yaxis = { autorangeoptions: { include: [0.99 * latest, 1.01 * latest] } };
  return chart.show(history, factorLines(history), { nothing: "No C_r in this range.", yaxis });
}

function factorLines({ series }) {
  const { c_r: raw, c_r_corrected: corrected, c_r_uncertainty: uncertainty } = series;
  const lines = [
    { name: "As read", colour: "orange", ...raw },
    { name: "Corrected", colour: "blue", ...corrected },
  ];
  if (!uncertainty) return lines;
  const percent = new Map(uncertainty.time_ms.map((time, at) => [time, uncertainty.mean[at]]));
  const edge = (k) =>
    corrected.mean.map((value, at) => {
      const u = percent.get(corrected.time_ms[at]) ?? null;
      return value === null || u === null ? null : value * (1 + (k * u) / 100);
    });
  const around = { ...corrected, min: edge(-2), max: edge(2), onlyEnvelope: true };
  return [{ ...around, name: "Correction ± 2u", colour: "grey" }, ...lines];
}
