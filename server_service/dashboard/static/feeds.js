// What the page knows: the present, polled every second, and the past, which costs the server more.

import { get, sensorPath } from "./api.js";
import { period, route } from "./route.js";

export const MOST_CHARTS = 4;
const CERTIFICATE_MS = 5000;
const RECENT_EVENTS = 86400; // seconds, for which incidents are listed if no period is chosen
// Late readings change the past, so a series that grows at its end is also fetched anew this often.
const AFRESH_MS = 30_000;
const AFRESH_REST = 20; // or so many times as long as fetching it took
const MOST_WATCHED = 360; // windows
const MOST_MISSED = 3; // windows between two polls, that a line may be drawn across

const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);
const names = (items) => items.map((item) => item.name);

let problem;
let problemExpires = 0;
let lastReload;
let watched = [];

export function doubtProblem() {
  problemExpires = 0;
}

/** While the store is down, which the estimate's warning says, there is `nothing`. */
function stored(path, query, nothing) {
  return get(path, query).catch((error) => {
    if (error.status !== 503) throw error;
    return nothing;
  });
}

export async function present() {
  const [estimate, now, { time, sensors, notes }] = await Promise.all(["v1/estimate", "v1/now", "v1/sensors"].map((path) => get(path)));
  const [{ incidents }, { mutes }, { actions }] = await Promise.all([
    stored("v1/incidents", { since: now.time }, { incidents: [] }),
    stored("v1/mutes", {}, { mutes: [] }),
    stored("v1/actions", { since: lastReload ?? now.time - RECENT_EVENTS }, { actions: [] }),
  ]);
  const reload = actions.findLast(({ kind }) => kind === "reload")?.time ?? lastReload;
  const fits = () => same(problem.sensors, names(sensors)) && same(problem.unknowns, names(now.unknowns));
  if (Date.now() > problemExpires || reload !== lastReload || !fits()) await fetchProblem();
  lastReload = reload;
  if (now.until > (watched.at(-1)?.until ?? 0)) {
    const [shown, { since, until, status }] = [charted(problem), now];
    watched = [...watched.slice(-MOST_WATCHED), { since, until, status, unknowns: now.unknowns.filter(({ name }) => shown.includes(name)) }];
  }
  return {
    problem, estimate, now, notes, mutes, ongoing: incidents.filter(({ until }) => until == null),
    sensors: sensors.map((sensor) => ({ ...sensor, heard: sensor.age == null ? null : time - sensor.age })),
  };
}

/** The matrix can be large, and only the map of a network needs it. */
async function fetchProblem() {
  const outline = await get("v1/problem", { matrices: false });
  problem = Object.keys(outline.links).length ? await get("v1/problem") : outline;
  problemExpires = problem.certificate ? Infinity : Date.now() + CERTIFICATE_MS;
}

/** The unknowns that have a chart. */
export function charted({ unknowns }) {
  const chosen = route().getAll("chart").filter((name) => unknowns.includes(name));
  return (chosen.length ? chosen : unknowns).slice(0, MOST_CHARTS);
}

/** Says which past the address asks for. An answer for another must not be drawn. */
export const question = (problem) =>
  JSON.stringify([route().get("sensor"), route().get("view"), period(), charted(problem), lastReload]);

/** The incidents and the actions that the page in the address lists. */
export async function events({ now }) {
  const [sensor, { span = RECENT_EVENTS, since = now.time - span, until }] = [route().get("sensor"), period()];
  const [{ incidents }, { actions }] = await Promise.all([get("v1/incidents", { since, until, sensor }), get("v1/actions", { since, until })]);
  return { incidents, actions: actions.filter((action) => sensor == null || action.sensor === sensor) };
}

/** The windows that it charts, reusing the `old` ones. */
export async function track({ problem, now }, old) {
  const [sensor, { span, since = span && now.time - span, until }] = [route().get("sensor"), period()];
  if (sensor == null && route().get("view") === "long-run") return {};
  const [path, unknown] = sensor == null ? ["v1/track", charted(problem)] : [`${sensorPath(sensor)}/track`];
  if (Date.now() < old?.expires) return { ...old, track: await windows(path, { since, until, unknown }, old.track, now) };
  const began = Date.now();
  const whole = await get(path, { since, until, unknown });
  return { track: whole, expires: Date.now() + Math.max(AFRESH_MS, AFRESH_REST * (Date.now() - began)) };
}

/** The long-run means that it charts, likewise. */
export async function history({ problem, now }, old) {
  if (route().has("sensor") || (route().get("view") !== "long-run" && !problem.truth)) return {};
  const { span, since = span && now.time - span } = period();
  const kept = Date.now() < old?.expires ? old : { points: [], expires: Date.now() + AFRESH_MS };
  const { points } = await get("v1/history", { since: kept.points.at(-1)?.time ?? since, unknown: charted(problem) });
  return { ...kept, points: [...kept.points, ...points] };
}

/** The track, and after it each "now" that the page has seen, since a busy server is slow to give a track. */
export function upToNow(known) {
  const fetched = known?.windows ?? [];
  const fits = ({ since, until }) => !known?.window || Math.abs(until - since - known.window) < known.window / 100;
  const fresh = period().until ? [] : watched.filter((window) => window.since >= (fetched.at(-1)?.until ?? 0) - 1e-3 && fits(window));
  return fetched.concat(fresh.flatMap((window, k) => {
    const since = (fresh[k - 1] ?? fetched.at(-1))?.until;
    const missed = window.since - since > MOST_MISSED * (window.until - window.since);
    return missed ? [{ since, until: window.since, unknowns: [] }, window] : [window];
  }));
}

/** Asks only for the windows that are new. */
async function windows(path, query, old, now) {
  const end = old?.windows.at(-1)?.until;
  if (end == null) return get(path, query);
  if (query.until != null || !(now.until >= end + old.window)) return old;
  if (now.until - end > AFRESH_MS / 1000 + old.window) return get(path, query);
  const added = await get(path, { ...query, since: end, window: old.window });
  return { ...old, windows: [...old.windows, ...added.windows.filter(({ until }) => until > end)] };
}
