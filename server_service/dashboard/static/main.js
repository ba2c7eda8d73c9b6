// Polls the server, draws the page that the address names, and hands on clicks.

import { confirmCommand, notify } from "./admin.js";
import { Refusal, download, hasToken, setToken } from "./api.js";
import { assess } from "./assess.js";
import { $, html, icon, patch } from "./dom.js";
import * as feeds from "./feeds.js";
import { clock } from "./format.js";
import { content, navigation, pageName } from "./pages.js";
import { range } from "./parts.js";
import { go, here, period, route } from "./route.js";
import { SEALS, headline } from "./verdict.js";

const POLL_MS = 1000;
const OVERDUE_MS = 5000;
const PAST = ["events", "track", "history"]; // each is fetched apart, so that a slow one holds up no other
const REST = 3; // times as long as the past took to fetch, so that a watcher costs the server little

let seen; // the present, as of the last poll that worked
const fetched = {}; // for each feed of the past, the latest question and its answer
let shownPage;
const wakers = new Set();

const wake = () => wakers.forEach((resolve) => resolve());

/** Run a job for ever. A slow server, or a tab that nobody is looking at, is asked less often. */
async function repeat(job, rest) {
  for (;;) {
    const { promise: woken, resolve } = Promise.withResolvers();
    wakers.add(resolve);
    const started = performance.now();
    await job();
    setTimeout(resolve, Math.max(POLL_MS * (document.hidden ? 10 : 1), rest * (performance.now() - started)));
    await woken;
    wakers.delete(resolve);
  }
}

async function pollPresent() {
  const overdue = setTimeout(() => showLost("The server is not answering."), OVERDUE_MS);
  const first = !seen;
  try {
    seen = assess(await feeds.present().finally(() => clearTimeout(overdue)));
  } catch (error) {
    feeds.doubtProblem();
    if (error.status === 401) return askForToken().then(wake);
    return showLost(error instanceof Refusal ? `The server has no answer. ${error.message}` : "Lost the server.");
  }
  showLive();
  draw();
  if (first) wake();
}

const answered = (feed) => (fetched[feed]?.asked === feeds.question(seen.problem) ? fetched[feed].answer : null);

async function pollPast(feed) {
  if (!seen || document.body.className === "lost") return;
  const asked = feeds.question(seen.problem);
  try {
    fetched[feed] = { asked, answer: await feeds[feed](seen, answered(feed)) };
  } catch (error) {
    fetched[feed] = { asked, answer: { error: `The past could not be fetched. ${error.status ? error.message : ""}` } };
  }
  draw();
}

function draw() {
  patch($("header nav"), navigation());
  if (!seen) return;
  try {
    patch($("#content"), content(seen, Object.assign({}, ...PAST.map(answered)), $("#content").clientWidth));
    arrive();
  } catch (error) {
    reportError(error); // the polling must outlive it, or stale figures would pass for live ones
    showLost("The page could not draw the server’s answer.");
  }
}

/** A new page opens at its top, or at the part that the address names. */
function arrive() {
  const [name, part] = [`${pageName()} ${route().get("sensor")}`, route().get("to")];
  if (shownPage && name !== shownPage) scrollTo(0, 0);
  shownPage = name;
  if (!part) return;
  history.replaceState(null, "", here({ to: null }));
  document.getElementById(part)?.scrollIntoView();
}

function showLive() {
  const { warning } = seen.now;
  document.body.className = "live";
  document.title = `${SEALS[seen.state][2]} · truemean`;
  patch($("#announcement"), headline(seen));
  patch($("#pulse"), "Live");
  patch($("#trouble"), warning && [icon("lost"), html("p", {}, html("strong", {}, warning))]);
}

function showLost(cause) {
  const age = seen ? ` What you see is from ${clock(seen.now.time)}.` : "";
  document.body.className = "lost";
  document.title = "disconnected · truemean";
  patch($("#pulse"), "Disconnected");
  patch($("#trouble"), icon("lost"), html("p", {}, html("strong", {}, cause), `${age} Retrying…`));
}

function askForToken() {
  seen = undefined;
  document.body.className = "";
  document.title = "truemean";
  $("#login").hidden = false;
  patch($("#content"));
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

function save(what) {
  const [since, until] = Object.keys(period()).length ? range(seen.now.time) : [];
  download(`v1/${what}`, { format: "csv", since, until }, `truemean-${what}.csv`)
    .catch((error) => notify(`The download failed. ${error.message}`));
}

$("#content").addEventListener("click", ({ target: { dataset } }) => {
  if (dataset.save) save(dataset.save);
  if (!dataset.command) return;
  confirmCommand(dataset.command, dataset.sensor, () => {
    if (fetched.track) fetched.track.answer.expires = 0;
    wake();
  });
});
$("#content").addEventListener("input", ({ target: { type, name, value, checked } }) => {
  if (type === "search") {
    history.replaceState(null, "", here({ [name]: value || null }));
    return draw();
  }
  const others = feeds.charted(seen.problem).filter((each) => each !== value);
  go(here({ chart: checked ? [...others, value].slice(-feeds.MOST_CHARTS) : others }));
});
addEventListener("hashchange", () => {
  draw();
  wake();
});
addEventListener("resize", draw);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);
document.addEventListener("visibilitychange", wake);

draw();
repeat(pollPresent, 1);
for (const feed of PAST) repeat(() => pollPast(feed), REST);
