// Single sign-on: OpenID Connect's authorization code flow with PKCE, in a pop-up. The page that
// asks stays as it is, so it loses no form, and nothing has to be put in the browser's storage.

/**
 * @typedef {object} Settings
 * @property {string} issuer
 * @property {string} authorization_endpoint
 * @property {string} client_id
 * @property {string} scope
 */

const REDIRECT_URI = new URL("callback.html", import.meta.url).href;
/** Where callback.js answers. An issuer's headers can cut the pop-up off from its opener. */
const CHANNEL = "sei-token-broker.sign-in";
const TIMEOUT = 30_000;

let attempt = new AbortController();

/**
 * The issuers at which people can sign in. None, if the broker cannot say: a key may still work.
 * @returns {Promise<{name: string}[]>}
 */
export const providers = () =>
  ask("sso").then(
    ({ items }) => items,
    () => [],
  );

/**
 * Resolves to a JWT. Call it straight from a click, or the browser blocks the pop-up.
 *
 * A closed pop-up cannot be told from one that is cut off, so the promise then stays pending: leave
 * the button enabled. The next call, like `signal`, rejects it with an `AbortError`.
 * @param {string} name
 * @param {AbortSignal} [signal]
 * @returns {Promise<string>}
 */
export async function signInAt(name, signal) {
  attempt.abort();
  attempt = new AbortController();
  const ending = AbortSignal.any([attempt.signal, signal ?? attempt.signal]);
  if (!isSecureContext) throw new Error("Single sign-on needs this page to be served over HTTPS.");
  const popup = open("", "", "popup,width=520,height=720");
  if (!popup) throw new Error("The browser blocked the sign-in window. Allow pop-ups for this page.");
  popup.opener = null;

  const [state, nonce, verifier] = [random(), random(), random()];
  /** @type {Settings} */
  const settings = await ask(`sso/${name}`).catch((error) => {
    popup.close();
    throw error;
  });
  popup.location = await authorizationUrl(settings, { state, nonce }, verifier);
  const code = codeIn(await redirection(state, ending), state, settings.issuer);
  const grant = { code, code_verifier: verifier, redirect_uri: REDIRECT_URI, nonce };
  const { jwt } = await ask(`sso/${name}/token`, grant);
  ending.throwIfAborted();
  return jwt;
}

/**
 * @param {Settings} settings
 * @param {{state: string, nonce: string}} checks
 * @param {string} verifier
 */
async function authorizationUrl({ authorization_endpoint, client_id, scope }, checks, verifier) {
  const digest = await crypto.subtle.digest("SHA-256", new TextEncoder().encode(verifier));
  const parameters = {
    response_type: "code",
    client_id,
    scope,
    redirect_uri: REDIRECT_URI,
    code_challenge: base64url(new Uint8Array(digest)),
    code_challenge_method: "S256",
    ...checks,
  };
  // The endpoint may have a query of its own, which RFC 6749 says to keep.
  const url = new URL(authorization_endpoint);
  for (const [name, value] of Object.entries(parameters)) url.searchParams.set(name, value);
  return url.href;
}

/**
 * The query with which the issuer sends the pop-up back. Tabs that are waiting tell each other their
 * states, so that none takes another's answer for a forgery.
 * @param {string} state
 * @param {AbortSignal} signal
 * @returns {Promise<URLSearchParams>}
 */
async function redirection(state, signal) {
  signal.throwIfAborted();
  const [channel, others] = [new BroadcastChannel(CHANNEL), new Set()];
  try {
    const query = await new Promise((resolve, reject) => {
      channel.onmessage = ({ data: { awaits, query } }) => {
        if (awaits && !others.has(awaits)) channel.postMessage({ awaits: state });
        if (awaits) others.add(awaits);
        if (query && !others.has(new URLSearchParams(query).get("state"))) resolve(query);
      };
      channel.postMessage({ awaits: state });
      signal.addEventListener("abort", () => reject(signal.reason));
    });
    channel.postMessage({ received: query });
    return new URLSearchParams(query);
  } finally {
    channel.close();
  }
}

/**
 * @param {URLSearchParams} answer
 * @param {string} state
 * @param {string} issuer
 */
function codeIn(answer, state, issuer) {
  // First, so that nobody can sign the reader in as someone else, or put words in the issuer's mouth.
  if (answer.get("state") !== state) {
    throw new Error("The answer is not for this sign-in: its state is wrong. Sign in again.");
  }
  if ((answer.get("iss") ?? issuer) !== issuer) {
    throw new Error("The answer is from another issuer than the one that was asked.");
  }
  const code = answer.get("code");
  if (code) return code;
  const reason = [answer.get("error") ?? "no code", answer.get("error_description")];
  throw new Error(`The issuer refused the sign-in (${reason.filter(Boolean).join(": ")}).`);
}

/**
 * @param {string} path
 * @param {object} [body]
 * @returns {Promise<any>}
 */
async function ask(path, body) {
  const answer = await fetch(new URL(`../${path}`, import.meta.url), {
    signal: AbortSignal.timeout(TIMEOUT),
    ...(body && {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify(body),
    }),
  }).catch(() => {
    throw new Error("The broker is not answering.");
  });
  const json = await answer.json().catch(() => null);
  if (answer.ok && json) return json;
  throw new Error(json?.detail ?? `The answer (HTTP ${answer.status}) is not the broker's.`);
}

const random = () => base64url(crypto.getRandomValues(new Uint8Array(32)));

/** @param {Uint8Array} bytes */
const base64url = (bytes) =>
  btoa(String.fromCharCode(...bytes))
    .replaceAll("+", "-")
    .replaceAll("/", "_")
    .replaceAll("=", "");
