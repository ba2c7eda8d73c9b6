// Small pieces that several parts of the page share.

import { CONDITIONS, label } from "./assess.js";
import { html, icon } from "./dom.js";
import { whole } from "./format.js";
import { during, here, page, period } from "./route.js";

const SPANS = [["Recent", null], ["Hour", 3600], ["Day", 86400], ["Week", 7 * 86400], ["Month", 30 * 86400]];

/** A user's name for something. It breaks only after a separator, and is cut short if it must be. */
export const named = (name) => html("span", { class: "name", title: name.length > 16 && name },
  name.split(/(?<=[_./:])/).map((part, index) => [index > 0 && html("wbr"), part]));

export const sensorLink = (name, keys = {}) => html("a", { href: page({ sensor: name, ...keys }) }, named(name));

/** The address of the overview, with the sensors' table filtered. */
export const finding = (words) => page({ "sensors.find": words, to: "sensors" });

/** "a, b and c", or "a, b, c and 9 more". */
export function joined(items, show, most = 3, more = (text) => text) {
  const shown = items.slice(0, items.length > most + 1 ? most : most + 1).map((item) => show(item));
  if (shown.length < items.length) shown.push(more(`${whole(items.length - shown.length)} more`));
  return shown.map((each, index) => [index > 0 && (index === shown.length - 1 ? " and " : ", "), each]);
}

export const badge = (tone, shape, text) => html("span", { class: `badge ${tone}` }, icon(shape), html("span", {}, text));

export const conditionBadge = (condition) => badge(CONDITIONS[condition].tone, CONDITIONS[condition].icon, label(condition));

export function protection({ value, protected: safe }) {
  if (value == null || safe == null) return null;
  return safe ? badge("good", "shield", "protected") : badge("warn", "unshielded", "unprotected");
}

/** A part of the page. It keeps its place while it is empty, so that the others are not rebuilt. */
export function section(id, kind, ...children) {
  const element = html("section", { id, class: kind }, children);
  element.hidden = !element.hasChildNodes();
  return element;
}

export const heading = (title, note, ...tools) =>
  html("div", { class: "bar" }, html("h2", {}, title, note && html("small", {}, " ", note)), tools);

export function periodPicker() {
  const { span = null, since } = period();
  return html("nav", { class: "choice", "aria-label": "Time shown" },
    SPANS.map(([name, seconds]) =>
      html("a", { href: here(during({ span: seconds })), "aria-current": !since && span === seconds && "true" }, name)),
    since && html("span", { "aria-current": "true" }, "Zoomed"));
}

/** The times at the two ends of a chart whose data begin at `first`. */
export function range(time, first) {
  const { span, since, until } = period();
  if (since) return [since, until];
  return [span ? time - span : Math.min(first ?? Infinity, time - 30), time];
}

/** Another site could frame the page and steer a click, so there the admin's buttons are left out. */
export const command = (name, text, sensor) =>
  window.top === window && html("button", { "data-command": name, "data-sensor": sensor }, text);

/** Stands in for a chart while the past is being fetched, or if it cannot be. */
export const pending = (data, { error }) => !data && html("p", { class: "blank" }, error ?? "Loading…");
