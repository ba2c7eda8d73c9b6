// Polls the server, and hands each answer to the parts of the page.

import { Refusal, download, get, hasToken, setToken } from "./api.js";
import { cardGrid } from "./cards.js";
import { $, html, icon, patch } from "./dom.js";
import { clock, counted } from "./format.js";
import { networkMap } from "./network.js";
import { nowCard } from "./now.js";
import { quantityTable, sensorTable } from "./tables.js";
import { headline, overall, verdict } from "./verdict.js";

const POLL_MS = 1000;
const OVERDUE_MS = 5000;
const CERTIFICATE_POLL_MS = 5000;
const INCIDENT_SECONDS = 3600;
const MOST_CHARTS = 4;
const MOST_POINTS = 1500;

const showCards = cardGrid($("#charts"));
const showSensors = sensorTable($("#sensors"));
const showUnknowns = quantityTable($("#unknowns"));
const showExpanded = quantityTable($("#expanded"));
let showNetwork;

let problem;
let problemExpires = 0;
let charted = [];
let latest; // {estimate, now, incidents, sensors, history}, as of the last poll that worked
let wake = () => {};

async function poll() {
  const [estimate, now, { sensors }] = await Promise.all(["v1/estimate", "v1/now", "v1/sensors"].map((path) => get(path)));
  const names = (items) => items.map((item) => item.name);
  const fits = () => same(problem.sensors, names(sensors)) && same(problem.unknowns, names(estimate.unknowns));
  if (Date.now() > problemExpires || !fits()) adopt(await describedProblem());
  const [history, { incidents }] = await Promise.all([
    extendedHistory(estimate.time),
    stored("v1/incidents", { since: estimate.time - INCIDENT_SECONDS }, { incidents: [] }),
  ]);
  latest = { estimate, now, incidents, sensors, history };
}

/** While the store is down, which the estimate's warning says, there is `nothing`. */
function stored(path, query, nothing) {
  return get(path, query).catch((error) => {
    if (error.status !== 503) throw error;
    return nothing;
  });
}

/** The matrix can be large, and only the map of a network needs it. */
async function describedProblem() {
  const outline = await get("v1/problem", { matrices: false });
  return Object.keys(outline.links).length ? get("v1/problem") : outline;
}

function adopt(next) {
  if (!same(next.unknowns, problem?.unknowns)) charted = next.unknowns.slice(0, MOST_CHARTS);
  if (!same({ ...next, certificate: null }, { ...problem, certificate: null })) {
    showNetwork = networkMap($("#network"), next);
    latest = undefined;
  }
  problem = next;
  problemExpires = next.certificate ? Infinity : Date.now() + CERTIFICATE_POLL_MS;
}

/** Asks only for the points that are new, unless the choice of charts or of time has changed. */
async function extendedHistory(now) {
  const span = Number($("#span :checked").value);
  const unknowns = charted;
  const old = latest?.history;
  const reusable = old?.span === span && old.unknowns === unknowns && old.points.length < MOST_POINTS;
  const start = Math.max(now - span, 0);
  const kept = reusable ? old.points.filter((point) => point.time > start) : [];
  const query = [["since", kept.at(-1)?.time ?? start], ...unknowns.map((name) => ["unknown", name])];
  const { points } = await stored("v1/history", query, { points: [] });
  return { span, unknowns, points: [...kept, ...points] };
}

/** Protection holds against max_liars sensors, so it promises nothing once more disagree. */
function unvouched(estimate) {
  const bare = (quantities) => quantities?.map((quantity) => ({ ...quantity, protected: null }));
  return { ...estimate, unknowns: bare(estimate.unknowns), expanded: bare(estimate.expanded) };
}

function draw() {
  if (!latest) return;
  const { now, incidents, sensors, history } = latest;
  const estimate = latest.estimate.status === "inconsistent" ? unvouched(latest.estimate) : latest.estimate;
  $("#content").hidden = false;
  const summary = overall(estimate, now);
  patch($("#verdict"), verdict(problem, summary, sensors));
  patch($("#announcement"), headline(summary));
  patch($("#now"), nowCard(now, history.unknowns, incidents));
  showCards(history.unknowns.map((name) => problem.unknowns.indexOf(name)).map((column) =>
    ({ ...estimate.unknowns[column], truth: problem.truth?.[column] })), history.points);
  showNetwork(estimate);
  showSensors(sensors);
  showUnknowns(estimate.unknowns.length <= MOST_CHARTS ? []
    : estimate.unknowns.map((unknown) => ({ ...unknown, charted: charted.includes(unknown.name) })));
  showExpanded(estimate.expanded ?? []);
  patch($("#certificate"), problem.certificate
    ? `${problem.certificate.summary} This assumes that every sensor reports.`
    : "Checking what the matrix can withstand…");
}

function showLive() {
  const { status, suspects, measurements, warning } = overall(latest.estimate, latest.now);
  document.body.className = "live";
  document.title = `${status}${suspects.length ? `, ${counted(suspects.length, "suspect")}` : ""} · truemean`;
  patch($("#pulse"), `Live · ${counted(measurements, "measurement")}`);
  patch($("#trouble"), warning && [icon("lost"), html("p", {}, html("strong", {}, warning))]);
}

function showError(error) {
  showLost(error instanceof Refusal ? `The server has no answer. ${error.message}` : "Lost the server.");
}

function showLost(cause) {
  const age = latest ? ` What you see is from ${clock(latest.estimate.time)}.` : "";
  document.body.className = "lost";
  document.title = "disconnected · truemean";
  patch($("#pulse"), "Disconnected");
  patch($("#trouble"), icon("lost"), html("p", {}, html("strong", {}, cause), `${age} Retrying…`));
}

function askForToken() {
  latest = undefined;
  document.body.className = "";
  document.title = "truemean";
  $("#content").hidden = true;
  $("#login").hidden = false;
  patch($("#pulse"), "Locked");
  patch($("#trouble"));
  patch($("#login-note"), hasToken() && "The server did not accept that token.");
  $("#token").select();
  return new Promise((resolve) => {
    $("#login").onsubmit = (event) => {
      event.preventDefault();
      setToken($("#token").value.trim());
      $("#login").hidden = true;
      resolve();
    };
  });
}

async function run() {
  for (;;) {
    const woken = new Promise((resolve) => (wake = resolve));
    const started = performance.now();
    const overdue = setTimeout(() => showLost("The server is not answering."), OVERDUE_MS);
    try {
      await poll().finally(() => clearTimeout(overdue));
      showLive();
    } catch (error) {
      problemExpires = 0;
      if (error.status === 401) {
        await askForToken();
        continue;
      }
      showError(error);
    }
    try {
      draw();
    } catch (error) {
      reportError(error); // the loop must outlive it, or stale figures would pass for live ones
      showLost("The page could not draw the server’s answer.");
    }
    // A slow server, or a tab that nobody is looking at, is asked less often.
    const pause = Math.max(POLL_MS * (document.hidden ? 10 : 1), performance.now() - started);
    await Promise.race([woken, new Promise((resolve) => setTimeout(resolve, pause))]);
  }
}

function same(a, b) {
  return JSON.stringify(a) === JSON.stringify(b);
}

$("#unknowns").addEventListener("change", ({ target }) => {
  if (target.type !== "checkbox") return;
  const others = charted.filter((name) => name !== target.value);
  if (target.checked) charted = [...others, target.value].slice(-MOST_CHARTS);
  else if (others.length) charted = others;
  draw();
  wake();
});
$("#span").addEventListener("change", () => wake());
$("#download").addEventListener("click", () =>
  download("v1/history?format=csv", "truemean-history.csv").catch(showError));
document.addEventListener("visibilitychange", () => wake());
window.addEventListener("resize", draw);
run();
