// A card with a plotly chart: its look, its legend, and what it says when it has nothing to show.

import { card, el, empty, fill, prose } from "./dom.js";
import { colour, faded } from "./theme.js";

export const SERIES_COLOURS = ["blue", "orange", "green", "purple", "sky", "red", "grey"];

// On a touch screen, dragging scrolls the page. The range has buttons.
const canDrag = matchMedia("(pointer: fine)").matches;
const OPTIONS = {
  displayModeBar: false,
  responsive: true,
  showTips: false,
  showAxisRangeEntryBoxes: false,
};
const charts = new Set();
let loading;

/** Not in the page's head, so that the numbers need not wait for five megabytes of script. */
export function loadPlotly() {
  loading ??= new Promise((onload, reject) => {
    const onerror = () => {
      loading = null;
      reject(new Error("The charts' script could not be loaded."));
    };
    document.head.append(el("script", { src: "static/plotly.min.js", onload, onerror }));
  });
  return loading;
}

/** Plotly reads tags, entities and %{…} in its texts. */
export const plain = (text) => text.replace(/[&<>%]/g, (mark) => `&#${mark.charCodeAt(0)};`);
export const plotText = (text) => plain(text).replace(/\bC_r\b/g, "C<sub>r</sub>");

export function axis(title, more = {}) {
  return {
    ...(title && { title: { text: plotText(title), standoff: 10, font: { size: 12 } } }),
    ticklabelstandoff: 4,
    gridcolor: colour("grid"),
    linecolor: colour("rule"),
    zeroline: false,
    automargin: true,
    exponentformat: "none",
    ...more,
  };
}

/** The area between two curves. A null in `low` leaves a gap. */
export function envelope(x, low, high, colourName, opacity = 0.18) {
  const outline = { x: [], y: [] };
  let start = 0;
  for (let end = 0; end <= x.length; end++) {
    if (end < x.length && low[end] !== null) continue;
    if (end > start) {
      const part = x.slice(start, end);
      outline.x.push(...part, ...part.toReversed(), null);
      outline.y.push(...high.slice(start, end), ...low.slice(start, end).reverse(), null);
    }
    start = end + 1;
  }
  const fillcolor = faded(colourName, opacity);
  // Without an outline, a spike would be a sliver that nobody sees.
  const line = { color: faded(colourName, 2.5 * opacity), width: 0.6 };
  return { ...outline, mode: "lines", line, fill: "toself", fillcolor, hoverinfo: "skip" };
}

export const redrawCharts = () => charts.forEach((chart) => chart.redraw());

export function dropCharts() {
  charts.forEach((chart) => chart.drop());
  charts.clear();
}

export class Chart {
  #plot = el("div", { className: "plot", role: "img" });
  #message = el("div");
  #frame = el("div", { className: "frame" }, this.#plot, this.#message);
  #legend = el("div", { className: "legend" });
  #note = el("p", { className: "muted", hidden: true });
  #hidden = new Set();
  #describe = null;
  #listening = false;

  constructor({ title, size, options = {}, listeners = {} }) {
    this.#plot.ariaLabel = `Chart: ${title}`;
    this.options = { ...OPTIONS, ...options };
    this.listeners = listeners;
    this.node = card({ title, size, aside: this.#legend }, this.#frame, this.#note);
    charts.add(this);
  }

  set waiting(waiting) {
    this.#frame.classList.toggle("waiting", waiting);
  }

  set note(text) {
    this.#note.hidden = !text;
    fill(this.#note, text, () => text && prose(text));
  }

  /** Words in place of the chart. */
  say(text) {
    this.#describe = null;
    this.#frame.className = "frame blank";
    fill(this.#legend, null, () => []);
    fill(this.#message, text, empty);
    this.note = "";
  }

  /**
   * `describe` gives {series, layout}, and is called again when the theme changes.
   * A series is {name, colour, traces}, with `dash` or `symbol` for its key in the legend.
   */
  async draw(describe) {
    this.#describe = describe;
    await loadPlotly();
    await this.redraw();
  }

  async redraw() {
    // Drawing under a drag would drop the drag.
    if (
      !this.#describe ||
      !window.Plotly ||
      !charts.has(this) ||
      document.querySelector(".dragcover")
    )
      return;
    const { series, layout } = this.#describe();
    const keys = series.filter((each) => each.name).map(({ traces, ...key }) => key);
    fill(this.#legend, keys, () => keys.length > 1 && keys.map((key) => this.#key(key)));
    fill(this.#message, null, () => []);
    this.#frame.className = "frame";
    const traces = series.flatMap(({ name, traces }) =>
      this.#hidden.has(name)
        ? []
        : traces.map((trace) => ({ name: plotText(name ?? ""), ...trace })),
    );
    await Plotly.react(this.#plot, traces, { ...baseLayout(), ...layout }, this.options);
    if (!this.#listening) {
      this.#listening = true;
      for (const [event, listener] of Object.entries(this.listeners))
        this.#plot.on(event, listener);
    }
  }

  #key({ name, colour: colourName, dash, symbol }) {
    const swatch = el("i", { "aria-hidden": true }, symbol);
    swatch.style.setProperty("--swatch", `var(--${colourName})`);
    if (dash) swatch.style.setProperty("--dash", "dotted");
    const onclick = () => {
      if (!this.#hidden.delete(name)) this.#hidden.add(name);
      key.ariaPressed = !this.#hidden.has(name);
      this.redraw();
    };
    const key = el(
      "button",
      { type: "button", "aria-pressed": !this.#hidden.has(name), onclick },
      swatch,
      prose(name),
    );
    return key;
  }

  drop() {
    window.Plotly?.purge(this.#plot);
    charts.delete(this);
  }
}

function baseLayout() {
  const font = {
    family: getComputedStyle(document.body).fontFamily,
    size: 12,
    color: colour("muted"),
  };
  return {
    font,
    margin: { l: innerWidth < 720 ? 44 : 64, r: 10, t: 8, b: 40 },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    separators: ".\u202f",
    showlegend: false,
    dragmode: canDrag && "zoom",
    hoverlabel: {
      bgcolor: colour("card"),
      bordercolor: colour("rule"),
      font: { ...font, color: colour("ink") },
      namelength: -1,
    },
  };
}
