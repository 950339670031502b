// The field over the cell's cross-section.

import { get } from "./api.js";
import { axis, Chart } from "./chart.js";
import { fixed } from "./format.js";

const MM = 1000;

export function fieldMapChart(size) {
  const chart = new Chart({ title: "The field in the cell", size });
  let asked = false;

  async function load() {
    if (asked) return;
    asked = true;
    chart.say("Solving the field…");
    try {
      const solved = await get("cell");
      await chart.draw(() => mapOf(solved));
      chart.note = `The septum is white and the probe black. Over the probe the field is uniform to ± ${fixed(solved.uniformity_percent, 1)} %. Z₀ is taken as ${fixed(solved.impedance_used.ohm, 2)} Ω; the solver gives ${fixed(solved.impedance_solver, 2)} Ω.`;
    } catch (error) {
      chart.say(error.message);
    }
  }
  return { node: chart.node, load };
}

function mapOf({ cell, map, test_height, probe_m }) {
  const inMm = (lengths) => lengths.map((length) => MM * length);
  const contour = {
    type: "contour",
    x: inMm(map.x_m),
    y: inMm(map.y_m),
    z: map.ratio,
    colorscale: "Viridis",
    contours: { start: 0.1, end: 2, size: 0.1 },
    line: { width: 0 },
    colorbar: { title: { text: "E over V/d", side: "right" }, thickness: 10, outlinewidth: 0 },
    hovertemplate: "x %{x:.0f} mm, y %{y:.0f} mm: %{z:.3f}<extra></extra>",
  };
  const stroke = (x, y, color) => ({
    x: inMm(x),
    y: inMm(y),
    mode: "lines",
    line: { color, width: 4 },
    hoverinfo: "skip",
  });
  const edge = cell.width_m / 2 - cell.gap_m;
  const centre = (cell.septum_m + test_height) / 2;
  const septum = stroke([-edge, edge], [0, 0], "#ffffff");
  const probe = stroke([0, 0], [centre - probe_m / 2, centre + probe_m / 2], "#000000");
  const side = (length) => ({
    range: inMm([-length / 2, length / 2]),
    constrain: "domain",
    showgrid: false,
    fixedrange: true,
  });
  return {
    series: [{ traces: [contour, septum, probe] }],
    layout: {
      xaxis: axis("x in mm", side(cell.width_m)),
      yaxis: axis("y in mm", { ...side(cell.height_m), scaleanchor: "x" }),
    },
  };
}
