// A calibration's charts over frequency, as descriptions for Chart.draw.

import { axis, envelope, plain } from "./chart.js";
import { C_R_UNIT, fixed, frequency, significant } from "./format.js";
import { colour } from "./theme.js";

const megahertz = (points) => points.map((point) => point.frequency / 1e6);

function layoutOf(points, quantity, yaxis = {}) {
  const x = megahertz(points);
  const decades = Math.log10(Math.max(...x) / Math.min(...x));
  const scale =
    decades > 1.5 ? { type: "log", dtick: decades > 3 ? 1 : "D2", tickformat: "~g" } : {};
  return {
    xaxis: axis("Frequency in MHz", { showline: true, ...scale }),
    yaxis: axis(quantity, yaxis),
    hovermode: "closest",
  };
}

function dots(points, key, colourName, describe, more = {}) {
  const words = (point) =>
    [frequency(point.frequency), ...describe(point)].filter(Boolean).map(plain).join("<br>");
  return {
    x: megahertz(points),
    y: points.map((point) => point[key] ?? null),
    text: points.map(words),
    hovertemplate: "%{text}<extra></extra>",
    mode: "lines+markers",
    line: { color: colour(colourName), width: 1.5 },
    marker: { color: colour(colourName), size: 6 },
    ...more,
  };
}

const factorWords = ({ c_r, expanded, reasons = [] }) => [
  `${significant(c_r, 5)} ${C_R_UNIT}`,
  expanded && `± ${fixed(expanded, 1)} % (95 %)`,
  ...reasons.map((reason) => `not valid: ${reason.cause}`),
];

function uncertaintyOf(points, colourName) {
  const edge = (sign) =>
    points.map(({ c_r, expanded }) =>
      c_r && expanded ? c_r * (1 + (sign * expanded) / 100) : null,
    );
  return envelope(megahertz(points), edge(-1), edge(1), colourName, 0.14);
}

function invalidSeries(points, key, describe) {
  const invalid = points.filter((point) => !point.valid && point[key] !== null);
  const marker = { color: colour("red"), size: 9, symbol: "x" };
  const traces = [dots(invalid, key, "red", describe, { mode: "markers", marker })];
  return invalid.length ? [{ name: "Not valid", colour: "red", symbol: "✖", traces }] : [];
}

/** The line breaks where a point is not valid. */
const onlyValid = (points) =>
  points.map((point) => (point.valid ? point : { frequency: point.frequency }));

export function factorCurve({ points }) {
  const valid = onlyValid(points);
  const error_y = {
    array: valid.map((point) => point.sd ?? 0),
    color: colour("blue"),
    thickness: 1,
    width: 3,
  };
  return {
    series: [
      {
        name: "Uncertainty, 95 %",
        colour: "blue",
        symbol: "▒",
        traces: [uncertaintyOf(valid, "blue")],
      },
      {
        name: "Mean ± sd",
        colour: "blue",
        symbol: "●",
        traces: [dots(valid, "c_r", "blue", factorWords, { error_y })],
      },
      ...invalidSeries(points, "c_r", factorWords),
    ],
    layout: layoutOf(points, `C_r in ${C_R_UNIT}`),
  };
}

export function checkCurve({ points }, key, quantity) {
  const describe = (point) => [`${quantity}: ${fixed(point[key], 3)}`];
  return {
    series: [
      {
        name: "Valid",
        colour: "blue",
        symbol: "●",
        traces: [dots(onlyValid(points), key, "blue", describe)],
      },
      ...invalidSeries(points, key, describe),
    ],
    layout: layoutOf(points, quantity),
  };
}

export function joinedCurve({ cell, chamber, curve }) {
  const part = (name, points, colourName, symbol, key) => {
    const marker = { color: colour(colourName), size: 6, symbol };
    return {
      name,
      colour: colourName,
      symbol: key,
      traces: [dots(points, "c_r", colourName, factorWords, { mode: "markers", marker })],
    };
  };
  const line = dots(curve, "c_r", "grey", factorWords, {
    mode: "lines",
    hovertemplate: null,
    hoverinfo: "skip",
  });
  return {
    series: [
      { name: "Joined, 95 %", colour: "grey", traces: [uncertaintyOf(curve, "grey"), line] },
      part("TEM cell", cell, "blue", "circle", "●"),
      part("Chamber", chamber, "orange", "diamond", "◆"),
    ],
    layout: layoutOf([...cell, ...chamber], `C_r in ${C_R_UNIT}`),
  };
}
