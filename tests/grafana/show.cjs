// Reads panels with their frames from standard input, runs them through Grafana's own data
// library, and prints what each would show and what is wrong with it.
globalThis.navigator ??= { language: "en", languages: ["en"] };
const grafana = require("@grafana/data");
const { firstValueFrom, of } = require("rxjs");

const theme = grafana.createTheme();
const transformers = Object.values(grafana.standardTransformers);
const units = grafana.getValueFormatterIndex();

function namesIn(frames) {
  return frames.flatMap((frame) =>
    frame.fields.map((field) => grafana.getFieldDisplayName(field, frame, frames)),
  );
}

function matches(matcher, frames) {
  const test = grafana.getFieldMatcher(matcher);
  return frames.some((frame) => frame.fields.some((field) => test(field, frame, frames)));
}

function tile(panel, frames) {
  for (const field of frames.flatMap((frame) => frame.fields)) {
    field.config = { ...field.config, ...panel.fieldConfig.defaults };
    field.display = grafana.getDisplayProcessor({ field, theme, timeZone: "utc" });
  }
  return grafana
    .getFieldDisplayValues({
      data: frames,
      reduceOptions: panel.options.reduceOptions,
      fieldConfig: panel.fieldConfig,
      replaceVariables: (text) => text,
      theme,
      timeZone: "utc",
    })
    .map(({ display }) => ({ text: grafana.formattedValueToString(display), colour: display.color }));
}

async function show({ panel, frames: given }) {
  const problems = [];
  let frames = given.map(grafana.toDataFrame);
  const need = (name, what) => {
    if (!namesIn(frames).includes(name)) problems.push(`${what} names no field: ${name}`);
  };

  for (const { id, options } of panel.transformations) {
    const transformer = transformers.find((each) => each.id === id);
    if (!transformer) {
      problems.push(`unknown transformation: ${id}`);
      continue;
    }
    const sorted = (options.sort ?? []).map(({ field }) => field);
    for (const name of [...sorted, ...Object.keys(options.excludeByName ?? {})]) need(name, id);
    const context = { interpolate: (text) => text };
    const operator = transformer.operator({ ...transformer.defaultOptions, ...options }, context);
    frames = await firstValueFrom(of(frames).pipe(operator));
  }

  const { defaults, overrides } = panel.fieldConfig;
  const properties = overrides.flatMap((override) => override.properties);
  const valuesOf = (key) => properties.filter(({ id }) => id === key).map(({ value }) => value);
  for (const unit of [defaults.unit ?? "none", ...valuesOf("unit")]) {
    if (!units[unit] && !unit.startsWith("suffix:")) problems.push(`unknown unit: ${unit}`);
  }
  for (const name of valuesOf("custom.fillBelowTo")) need(name, "fillBelowTo");
  const axes = (panel.options.series ?? []).flatMap(({ x, y }) => [x, y].filter(Boolean));
  for (const { matcher } of [...overrides, ...axes]) {
    if (!matches(matcher, frames)) problems.push(`matcher names no field: ${matcher.options}`);
  }
  if (panel.type === "trend") {
    const x = frames[0]?.fields.find(({ name }) => name === panel.options.xField);
    if (frames.length !== 1 || !x || !grafana.isLikelyAscendingVector(x.values)) {
      problems.push("a trend needs one frame with a rising x");
    }
  }

  const names = namesIn(frames);
  const values = frames.flatMap((frame) => frame.fields.map((field) => field.values));
  const columns = Object.fromEntries(names.map((name, at) => [name, values[at]]));
  if (panel.type !== "stat") return { problems, columns };
  const field = panel.options.reduceOptions.fields;
  if (!matches({ id: "byRegexp", options: field }, frames)) problems.push(`no field ${field}`);
  return { problems, columns, tiles: tile(panel, frames) };
}

Promise.all(JSON.parse(require("node:fs").readFileSync(0, "utf8")).map(show)).then((shown) =>
  console.log(JSON.stringify(shown)),
);
