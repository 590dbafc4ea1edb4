// A plugin for Swagger UI that puts single sign-on beside Authorize. Swagger's own OAuth flow would
// need CORS at the issuer, and cannot use an ID token.

import { providers, signInAt } from "./sso.js";

/** The scheme in the API description that takes a key or a JWT. */
const SCHEME = "bearer";
/** A longer delay overflows, and the timer fires at once. */
const LONGEST_TIMER = 2 ** 31 - 1;
const ROW = { display: "flex", flexWrap: "wrap", alignItems: "center", gap: 12, margin: "2px 12px" };
/** The reader may be far down the page when a session runs out. */
const PINNED = { position: "fixed", inset: "0 0 auto", zIndex: 9, margin: 0, padding: 12 };
const WARNING = { ...ROW, ...PINNED, background: "#fff4d6", borderBottom: "1px solid #946200" };

/** @typedef {{jwt?: string, name?: string, fault?: string, hasRunOut?: boolean}} State */

/** @type {State} */
let state = {};
/** @type {Set<() => void>} */
const listeners = new Set();

/** @param {State} next */
function setState(next) {
  state = next;
  for (const listener of listeners) listener();
}

/** @param {() => void} listener */
function subscribe(listener) {
  listeners.add(listener);
  return () => listeners.delete(listener);
}

/** @param {any} ui */
const isInUse = (ui, jwt = state.jwt) =>
  Boolean(jwt) && ui.authSelectors.authorized().getIn([SCHEME, "value"]) === jwt;

/**
 * @param {any} ui
 * @param {string} issuer
 */
async function signIn(ui, issuer) {
  try {
    const jwt = await signInAt(issuer);
    const answer = await fetch("../admin/me", { headers: { Authorization: `Bearer ${jwt}` } });
    const me = await answer.json();
    if (!answer.ok) throw new Error(me.detail);
    ui.getSystem().preauthorizeApiKey(SCHEME, jwt);
    setState({ jwt, name: me.name });

    // By the broker's clock, since the reader's may be wrong.
    const life = Date.parse(me.expires_at) - (Date.parse(answer.headers.get("Date") ?? "") || Date.now());
    setTimeout(() => runOut(ui, jwt), Math.min(life, LONGEST_TIMER));
  } catch (error) {
    const { name, message } = /** @type {Error} */ (error);
    if (name !== "AbortError") setState({ ...state, fault: message });
  }
}

/**
 * @param {any} ui
 * @param {string} jwt
 */
function runOut(ui, jwt) {
  if (!isInUse(ui, jwt)) return;
  ui.authActions.logout([SCHEME]);
  setState({ hasRunOut: true });
}

/**
 * @param {any} ui
 * @param {{name: string}[]} issuers
 */
function controls(ui, issuers) {
  const { createElement: h, useSyncExternalStore } = ui.React;
  return function SingleSignOn(/** @type {{mayPin: boolean}} */ { mayPin }) {
    const { name, fault, hasRunOut } = useSyncExternalStore(subscribe, () => state);
    if (isInUse(ui)) return h("p", { style: ROW, role: "status" }, `Signed in as ${name}`);
    const warns = hasRunOut && !ui.authSelectors.authorized().has(SCHEME);
    const words = fault ?? (warns && "Your session has run out. What you typed is kept.");
    const button = (/** @type {{name: string}} */ { name }) => {
      const onClick = () => signIn(ui, name);
      return h("button", { key: name, type: "button", className: "btn", onClick }, `Sign in with ${name}`);
    };
    const style = warns && mayPin ? WARNING : ROW;
    return h("div", { style }, h("span", { role: "alert" }, words), issuers.map(button));
  };
}

/** Adds nothing where no issuer has a client id. */
export async function singleSignOn() {
  const issuers = await providers();
  /** @param {boolean} mayPin */
  const before = (mayPin) => (/** @type {any} */ Original, /** @type {any} */ ui) => {
    const { createElement: h, Fragment } = ui.React;
    const Controls = controls(ui, issuers);
    return (/** @type {any} */ props) => {
      // The dialog has one part for each scheme.
      const fits = props.definitions?.has(SCHEME) ?? true;
      return h(Fragment, null, fits && h(Controls, { mayPin }), h(Original, props));
    };
  };
  const wrapComponents = { authorizeBtn: before(true), auths: before(false) };
  return () => (issuers.length > 0 ? { wrapComponents } : {});
}
