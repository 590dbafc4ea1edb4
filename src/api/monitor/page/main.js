// @ts-nocheck
// Signs in and out, keeps the page fresh, and says so when it is not.

import { forgetApps, showApps } from "./apps.js";
import { showAttention } from "./attention.js";
import { showBanner, showWaiting } from "./banner.js";
import { byId, erase, setText } from "./dom.js";
import { Session } from "./session.js";
import { askForKey, hideSignIn, refuse } from "./sign-in.js";
import { ago, now, setClock, tick } from "./time.js";
import { forgetViews, showViews } from "./views.js";

/** For each 1,000 apps, so that a large fleet costs the broker no more than a small one. */
const REFRESH_AFTER = 5000;
/** Past this, the data is called stale even if nothing failed, as after a laptop's sleep. */
const OVERDUE_AFTER = 20_000;
const TITLE = document.title;

let session = null;
let timer;
/** `fault` says why the last refresh failed; `appsAt` is when the apps were last read. */
let known = {};

function signIn(newSession) {
  [session, known] = [newSession, {}];
  session.addEventListener("change", refreshNow);
  session.addEventListener("lapse", ({ detail }) =>
    askForKey(signInAgain, detail, session.me.name ?? "yourself"),
  );
  hideSignIn();
  showSignedIn(true);
  showWaiting("Loading…");
  byId("banner").focus();
  refresh();
}

/** What is on the page belongs to one reader, so anyone else starts afresh. */
async function signInAgain(key) {
  const [lapsed, successor] = [session, new Session(key)];
  const problem = await successor.identify().catch((problem) => problem);
  if (session !== lapsed || !lapsed.hasLapsed) return;
  if (problem) return refuse(problem.message);
  if (successor.me.actor !== lapsed.me.actor) {
    leave();
    return signIn(successor);
  }
  hideSignIn();
  lapsed.resume(successor);
  refreshNow();
}

function leave() {
  history.replaceState(null, "", location.pathname);
  signOut();
}

function signOut(reason = "") {
  session?.end();
  [session, known] = [null, {}];
  forgetViews();
  forgetApps();
  showAttention(null, [], 0);
  erase(byId("banner"));
  setText(byId("reader"), "");
  document.title = TITLE;
  showSignedIn(false);
  askForKey((key) => signIn(new Session(key)), reason);
}

function showSignedIn(isSignedIn) {
  for (const id of ["console", "tabs", "sign-out"]) byId(id).hidden = !isSignedIn;
  showFreshness();
}

/** A refresh under way may have read the old state, and in a large fleet it takes a while. */
function refreshNow() {
  if (!session) return;
  if (!known.isRefreshing) return refresh();
  known.isOutdated = true;
  showViews(session);
}

async function refresh() {
  if (!session || known.isRefreshing) return;
  clearTimeout(timer);
  Object.assign(known, { isRefreshing: true, isOutdated: false });
  const problem = await load().catch((problem) => problem);
  if (problem?.refusesKey && !session.me) return signOut(problem.message);
  Object.assign(known, { isRefreshing: false, fault: problem?.message });
  showFreshness();
  // A tab that nobody sees asks for nothing until it is shown again.
  timer = setTimeout(() => document.hidden || refresh(), known.isOutdated ? 0 : interval());
}

/** Each part is shown as soon as it is in, since a large fleet's apps take longer. */
async function load() {
  let status;
  try {
    await session.identify();
    setText(byId("reader"), session.me.name ?? "");
    status = await session.get("status");
    setClock(status.at);
  } finally {
    known.isStatusCurrent = Boolean(status);
    if (session.me) showViews(session);
  }
  known.status = status;
  if (!status.postgres.up) throw new Error("The apps' states cannot be read without Postgres.");
  showAttention(session, status.attention, status.attention_total);
  showFreshness();
  showApps(await session.list("apps"));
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

byId("sign-out").onclick = byId("give-up").onclick = leave;
byId("retry").onclick = refresh;
addEventListener("hashchange", () => session?.me && showViews(session));
// Or the Back button would hand the session to whoever comes next.
addEventListener("pagehide", () => session && signOut());
// A key that is held would press one button after another, as the focus moves.
document.addEventListener("keydown", (event) => {
  const { key, repeat, target } = event;
  const presses =
    key === "Enter"
      ? !target.matches("textarea")
      : key === " " && target.matches("button, [type=checkbox]");
  if (repeat && presses) event.preventDefault();
});
document.addEventListener("visibilitychange", () => document.hidden || refresh());
setInterval(() => {
  tick();
  showFreshness();
  session?.checkExpiry();
}, 1000);

try {
  // An earlier release of this page kept the key there.
  sessionStorage.removeItem("sei-token-broker.key");
} catch {
  // The browser refuses storage, so nothing is in it.
}
signOut();
