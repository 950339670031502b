// Numbers, units and times as people read them.

export const MINUTE_MS = 60_000;
export const HOUR_MS = 60 * MINUTE_MS;
export const DAY_MS = 24 * HOUR_MS;
export const NO_VALUE = "–";
export const C_R_UNIT = "(V/m)/√W";

const UNITS = { degC: "°C", 1: "" };
const DECIMALS = { degC: 2, dBm: 3, dB: 3, "%": 2, "%RH": 1, "V/m": 2, Hz: 2, 1: 4 };
const LABELS = {
  room: "Room",
  cell: "Cell",
  humidity: "Humidity",
  probe: "Probe",
  probe_corrected: "Probe, corrected",
  forward: "Forward",
  reflected: "Reflected",
  through: "Through",
  counter: "Counter",
  field: "Field",
  c_r: "C_r as read",
  c_r_corrected: "C_r corrected",
  through_check: "Through check",
  reflection: "Reflection |Γ|",
};

export const unitText = (unit) => (Object.hasOwn(UNITS, unit) ? UNITS[unit] : unit);
export const label = (channel) => (Object.hasOwn(LABELS, channel) ? LABELS[channel] : channel);

export function fixed(value, decimals) {
  if (value === null || value === undefined) return NO_VALUE;
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return value
    .toLocaleString("en-US", { ...digits, useGrouping: "min2", signDisplay: "negative" })
    .replaceAll(",", "\u202f")
    .replace("-", "−");
}

const magnitude = (value) => Math.floor(Math.log10(Math.abs(value)));

export function significant(value, digits) {
  if (!value) return fixed(value, 0);
  if (Math.abs(magnitude(value)) > 9) return value.toExponential(digits - 1).replaceAll("-", "−");
  return fixed(Number(value.toPrecision(digits)), Math.max(0, digits - 1 - magnitude(value)));
}

export function reading(value, unit) {
  if (Object.hasOwn(DECIMALS, unit)) return fixed(value, DECIMALS[unit]);
  return significant(value, unit === C_R_UNIT ? 5 : 7);
}

/** A value and its half-width, both to the half-width's second digit. */
export function withHalfWidth(value, halfWidth) {
  const decimals = halfWidth > 0 ? Math.min(15, Math.max(0, 1 - magnitude(halfWidth))) : 3;
  return [fixed(value, decimals), fixed(halfWidth, decimals)];
}

export function frequency(hertz) {
  const [scale, unit] = hertz >= 1e6 ? [1e6, "MHz"] : [1e3, "kHz"];
  return `${Number((hertz / scale).toPrecision(6))} ${unit}`;
}

export function duration(seconds) {
  if (seconds < 90) return `${Math.round(seconds)} s`;
  if (seconds < 5400) return `${Math.round(seconds / 60)} min`;
  if (seconds < 2 * 86400) return `${Number((seconds / 3600).toFixed(1))} h`;
  return `${Math.round(seconds / 86400)} days`;
}

export function clock(time) {
  return new Date(time).toLocaleTimeString("en-GB");
}

export function moment(time) {
  const parts = { day: "numeric", month: "short", hour: "2-digit", minute: "2-digit" };
  const thisYear = new Date(time).getFullYear() === new Date().getFullYear();
  return new Date(time).toLocaleString("en-GB", thisYear ? parts : { ...parts, year: "numeric" });
}

/** The browser's offset from UTC at that time. */
export const offsetMs = (time) => -new Date(time).getTimezoneOffset() * MINUTE_MS;

export function zoneName(time) {
  const offset = offsetMs(time);
  if (!offset) return "UTC";
  return `UTC${offset < 0 ? "−" : "+"}${new Date(Math.abs(offset)).toISOString().slice(11, 16)}`;
}

export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

export const itemText = ({ item, serial }) =>
  [item, serial && `serial number ${serial}`].filter(Boolean).join(", ");
