// Whether to trust the estimate, and who is lying.

import { html, icon } from "./dom.js";
import { counted, listing } from "./format.js";

export function headline({ status, suspects }) {
  const names = listing(suspects);
  const [is, it] = suspects.length > 1 ? ["are", "them"] : ["is", "it"];
  const liars = suspects.length ? `${names} ${is} lying. ` : "";
  return {
    waiting: "Waiting for enough readings.",
    ok: liars ? `${liars}The estimate holds without ${it}.` : "The estimate holds. No sensor is suspect.",
    degraded: `${liars}The estimate is not fully protected.`,
    inconsistent: "Do not trust the estimate.",
  }[status];
}

export function verdict(problem, estimate, reports) {
  const { status, reason } = estimate;
  const sensors = counted(problem.sensors.length, "sensor");
  const lie = problem.max_liars === 1 ? "lies" : "lie";
  const guarantee = problem.max_liars
    ? `Every unknown is protected, as long as no more than ${problem.max_liars} of the ${sensors} ${lie}.`
    : `With max_liars = 0, all ${sensors} are taken at their word.`;
  return [
    html("div", { class: `seal ${status}` }, icon(status), html("span", { id: "status" }, status)),
    html("div", {}, html("h1", {}, headline(estimate)), html("p", {}, reason ?? guarantee, silence(reports))),
  ];
}

/** Old readings still count, so the status alone would not show that the sensors have stopped. */
function silence(reports) {
  const names = reports.filter(({ state }) => state === "silent").map(({ name }) => name);
  if (!names.length) return null;
  const who = names.length > 3 ? counted(names.length, "sensor") : listing(names);
  return html("strong", {}, ` ${who} ${names.length > 1 ? "have" : "has"} fallen silent.`);
}
