// @ts-nocheck
// Signs in and out, keeps the page fresh, and says so when it is not.

import { forgetApps, showApps } from "./apps.js";
import { showAttention } from "./attention.js";
import { showBanner, showWaiting } from "./banner.js";
import { hideDetail, showDetail } from "./detail.js";
import { byId, erase, setText } from "./dom.js";
import { Session } from "./session.js";
import { ago, now, setClock, tick } from "./time.js";

/** For each 1,000 apps, so that a large fleet costs the broker no more than a small one. */
const REFRESH_AFTER = 5000;
/** Past this, the data is called stale even if nothing failed, as after a laptop's sleep. */
const OVERDUE_AFTER = 20_000;
const TITLE = document.title;

let session = null;
let timer;
let isRefreshing = false;
/** `fault` says why the last refresh failed; `appsAt` is when the apps were last read. */
let known = {};

function signIn(newSession) {
  [session, known, isRefreshing] = [newSession, {}, false];
  showSignedIn(true);
  showWaiting("Loading…");
  refresh();
}

function signOut(reason = "") {
  session?.end();
  [session, known] = [null, {}];
  hideDetail();
  forgetApps();
  showAttention([], 0);
  erase(byId("banner"));
  document.title = TITLE;
  showSignedIn(false);
  setText(byId("refusal"), reason);
  byId("key").focus();
}

function showSignedIn(isSignedIn) {
  byId("sign-in").hidden = isSignedIn;
  byId("console").hidden = byId("sign-out").hidden = !isSignedIn;
  showFreshness();
}

async function refresh() {
  const mine = session;
  if (!mine || isRefreshing) return;
  clearTimeout(timer);
  isRefreshing = true;
  const problem = await load(mine).catch((problem) => problem);
  if (mine.ended) return;
  if (problem?.refusesKey) return signOut(problem.message);
  isRefreshing = false;
  known.fault = problem?.message;
  showFreshness();
  showDetail(mine);
  // A tab that nobody sees asks for nothing until it is shown again.
  timer = setTimeout(() => document.hidden || refresh(), interval());
}

/** The status is shown as soon as it is in, since a large fleet's apps take longer. */
async function load(mine) {
  const status = await mine.status().catch((problem) => {
    known.isStatusCurrent = false;
    throw problem;
  });
  setClock(status.at);
  Object.assign(known, { status, isStatusCurrent: true });
  if (!status.postgres.up) throw new Error("The apps' states cannot be read without Postgres.");
  showAttention(status.attention, status.attention_total);
  showFreshness();
  showApps(await mine.apps());
  known.appsAt = now();
}

function interval() {
  const thousands = Math.ceil((known.status?.apps?.total ?? 0) / 1000);
  return REFRESH_AFTER * Math.max(thousands, 1);
}

function showFreshness() {
  const { status, isStatusCurrent, appsAt, fault } = known;
  const isOverdue = (moment) => now() - moment > interval() + OVERDUE_AFTER;
  const reason = fault ?? (isOverdue(appsAt) ? "A refresh is overdue." : "");
  byId("stale").hidden = !reason;
  byId("console").classList.toggle("is-stale", Boolean(reason));
  setText(byId("stale-reason"), reason && appsAt ? `Out of date. ${reason}` : reason);
  setText(byId("stale-age"), appsAt ? `The apps were last read ${ago(appsAt)}.` : "");
  setText(byId("updated"), appsAt ? `Updated ${ago(appsAt)}` : "");
  if (status) showBanner(status, isStatusCurrent && !isOverdue(Date.parse(status.at)));
  else if (fault) showWaiting("The status is unknown");
}

byId("sign-in").onsubmit = (event) => {
  event.preventDefault();
  const key = byId("key").value.trim().replace(/^Bearer\s+/i, "");
  byId("key").value = "";
  // Anything else cannot be put in a header, and would look like a network fault.
  if (!/^[ -~]+$/.test(key)) return signOut("That is not an API key or a JWT. Copy it again.");
  signIn(new Session(key));
  byId("banner").focus();
};
byId("sign-out").onclick = () => signOut();
byId("retry").onclick = refresh;
addEventListener("hashchange", () => session && showDetail(session));
document.addEventListener("visibilitychange", () => document.hidden || refresh());
setInterval(() => {
  tick();
  showFreshness();
}, 1000);

const resumed = Session.resume();
if (resumed) signIn(resumed);
else signOut();
