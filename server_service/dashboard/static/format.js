// Numbers, times and lists as people read them.

export const NONE = "–";

const signs = (text) => text.replace(/^-(?=[0.]*$)/, "").replace(/^-/, "−");

/** `value`, rounded to a multiple of 10 ** place. */
export function toPlace(value, place, round = Math.round) {
  if (value == null) return NONE;
  const rounded = round(value / 10 ** place) * 10 ** place;
  const size = Math.floor(Math.log10(Math.abs(rounded)));
  if (rounded === 0) return Math.abs(place) > 8 ? "0" : (0).toFixed(Math.max(-place, 0));
  if (size >= 9 || size < -6 || place < -12) {
    return signs(rounded.toExponential(Math.min(Math.max(size - place, 0), 14)));
  }
  return signs(rounded.toFixed(Math.max(-place, 0)));
}

/** The place of a number's last digit, if it is written with so many significant digits. */
function placeOf(value, digits) {
  return value ? Math.floor(Math.log10(Math.abs(value))) - digits + 1 : 0;
}

export const significant = (value, digits) => toPlace(value, Math.min(placeOf(value, digits),
  Math.abs(value) < 1e9 ? 0 : Infinity));

const halfWidth = ({ value, low, high }) =>
  (value == null || low == null || high == null ? null : Math.max(high - value, value - low));

/** The last digit that an interval supports: the second of its half-width. */
function supportedPlace(quantity) {
  const half = halfWidth(quantity) ?? quantity.error;
  return Math.max(half ? placeOf(half, 2) : placeOf(quantity.value, 4), placeOf(quantity.value, 14));
}

/** Another figure beside a quantity: as fine as that one, and never so coarse as to become another number. */
export const precisely = (value, quantity) => toPlace(value,
  quantity.value == null || Math.abs(value) >= 1e9 ? placeOf(value, 4) : Math.min(supportedPlace(quantity), Math.max(placeOf(value, 3), -2)));

/** A sensor's figure, to the second digit of what it is allowed. */
export const against = (value, allowed) => (allowed && Math.max(allowed, Math.abs(value)) < 1e9
  ? toPlace(value, Math.max(Math.min(placeOf(allowed, 2), 0), placeOf(value, 9))) : significant(value, 4));

export const withUnit = (text, unit) => (unit && text !== NONE ? `${text}\u00a0${unit}` : text);

export const signed = (text) => (/^[0.]*[1-9]/.test(text) ? `+${text}` : text);

/** A quantity's value and interval as text. The interval is rounded outwards. */
export function rounded(quantity) {
  const place = supportedPlace(quantity);
  const { value, low, high } = quantity;
  const interval = halfWidth(quantity) == null ? null
    : `${toPlace(low, place, Math.floor)} to ${toPlace(high, place, Math.ceil)}`;
  return { value: toPlace(value, Math.min(place, Math.max(placeOf(value, 3), 0))), interval };
}

export const standardError = ({ error, unit }) => (error == null ? null : `standard error ${withUnit(significant(error, 2), unit)}`);

export const whole = (number) => number.toLocaleString("en");

export const counted = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;

export function duration(seconds) {
  if (seconds == null) return NONE;
  if (seconds < 0.9999) return "<1 s";
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"], [1, "s"]]
    .find(([length]) => seconds >= 2 * length || length === 1);
  return `${Math.floor(seconds / size + 1e-6)} ${unit}`;
}

export const ago = (seconds) => (seconds < 1 ? "just now" : `${duration(seconds)} ago`);

export function rate(perSecond) {
  if (perSecond == null) return NONE;
  const [size, unit] = [[1, "s"], [60, "min"], [3600, "h"], [86400, "d"]]
    .find(([length]) => perSecond * length >= 1 || length === 86400);
  const figure = { notation: "compact", maximumSignificantDigits: 2 };
  return `${(perSecond * size).toLocaleString("en", figure)}/${unit}`;
}

/** The local time of day, with the date unless that is today. */
export function clock(time) {
  const date = new Date(time * 1000);
  const shown = date.toDateString() === new Date().toDateString() ? { second: "2-digit" }
    : { month: "short", day: "numeric" };
  return date.toLocaleString("en", { hour: "2-digit", minute: "2-digit", hourCycle: "h23", ...shown });
}

/** A time on an axis whose ticks are `step` seconds apart. Midnight is named by its date. */
export function tickLabel(time, step) {
  const date = new Date(time * 1000);
  const day = step >= 86400 || (step >= 60 && !date.getHours() && !date.getMinutes());
  return date.toLocaleString("en", day ? { month: "short", day: "numeric" } : {
    hour: "2-digit", minute: "2-digit", hourCycle: "h23", ...step < 60 && { second: "2-digit" }, ...step < 1 && { fractionalSecondDigits: 1 },
  });
}

export const clipped = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);

export function listing(names, most = 4) {
  const shown = names.slice(0, most).map((name) => clipped(name, 40));
  if (names.length > most) shown.push(`${names.length - most} more`);
  return new Intl.ListFormat("en-GB").format(shown);
}
