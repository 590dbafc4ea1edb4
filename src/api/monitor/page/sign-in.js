// The sign-in form: on the page at first, and in a dialog over the page when a session runs out.

import { button, byId, el, setText } from "./dom.js";
import { providers, signInAt } from "./sso.js";

const form = byId("sign-in");
const input = /** @type {HTMLInputElement} */ (byId("key"));
const dialog = Object.assign(el("dialog"), { id: "lapse", closedBy: "none" });
dialog.setAttribute("aria-labelledby", "sign-in-title");

/** @type {(key: string) => unknown} */
let accept = () => {};
/** Ends a single sign-on that is under way, once the reader has done something else. */
let attempt = new AbortController();

/**
 * @param {(key: string) => unknown} onKey
 * @param {string} reason
 * @param {string} [reader] The name of one whose session has run out.
 */
export function askForKey(onKey, reason, reader) {
  hideSignIn();
  accept = onKey;
  form.hidden = false;
  setText(byId("sign-in-title"), reader ? "Your session has run out" : "Sign in");
  setText(
    byId("sign-in-lead"),
    reader
      ? `Sign in again as ${reader} to carry on. Nothing that you typed is lost.`
      : "A viewer sees the status. An admin can also put things right.",
  );
  byId("give-up").hidden = !reader;
  if (reader) {
    document.body.appendChild(dialog).append(form);
    dialog.showModal();
  }
  refuse(reason);
  input.focus();
  offerProviders();
}

export function hideSignIn() {
  attempt.abort();
  form.hidden = true;
  input.value = "";
  dialog.close();
  dialog.remove();
  byId("console").before(form);
  setText(byId("sign-in-lead"), "");
}

/** @param {string} reason */
export const refuse = (reason) => setText(byId("refusal"), reason);

async function offerProviders() {
  const offered = await providers();
  const buttons = offered.map(({ name }) => button(`Sign in with ${name}`, () => signOn(name)));
  const [list, words] = [byId("providers"), buttons.map((one) => one.textContent).join("")];
  if (list.textContent !== words) list.replaceChildren(...buttons);
}

/** @param {string} name */
async function signOn(name) {
  attempt.abort();
  const { signal } = (attempt = new AbortController());
  refuse("");
  try {
    const jwt = await signInAt(name, signal);
    if (!signal.aborted) accept(jwt);
  } catch (error) {
    if (!signal.aborted) refuse(/** @type {Error} */ (error).message);
  }
}

form.onsubmit = (event) => {
  event.preventDefault();
  const key = input.value.trim().replace(/^Bearer\s+/i, "");
  input.value = "";
  refuse("");
  // Anything else cannot be put in a header, and would look like a network fault.
  if (/^[ -~]+$/.test(key)) accept(key);
  else refuse("That is not an API key or a JWT. Copy it again.");
};

// Nothing behind the dialog works, and a browser may close the form beneath along with it.
dialog.onkeydown = (event) => {
  if (event.key === "Escape") event.preventDefault();
};
dialog.onclose = () => {
  if (dialog.contains(form) && !dialog.open) dialog.showModal();
};
