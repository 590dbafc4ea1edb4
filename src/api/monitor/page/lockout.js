// Keeps a form from sending again what SEI has refused, since a few tries can lock the account.

import { tick, valuesOf } from "./fields.js";
import { Problem } from "./session.js";

/** The fields that can change SEI's answer. An edit of any other makes no new try. */
const TRIED = [
  ...["app_key", "app_secret", "username", "password", "certificate"],
  ...["environment", "token_url", "dialect", "grant_type", "client_auth"],
];

/** @param {HTMLFormElement} form */
export function lockoutGuard(form) {
  const element = tick("again", "Send the refused credentials again", {
    hint: "Each refusal counts towards locking the account at SEI.",
  });
  const consent = /** @type {HTMLInputElement} */ (element.querySelector("input"));
  const refused = new Set();
  const typed = () => {
    const values = valuesOf(form);
    return JSON.stringify(TRIED.map((name) => values[name]));
  };
  const show = () => (element.hidden = !refused.has(typed()));
  element.hidden = true;
  form.addEventListener("input", show);

  return {
    element,
    /** Says whether the reader must tick the box first, and takes them to it. */
    objects() {
      if (element.hidden || consent.checked) return false;
      consent.focus();
      return true;
    },
    /** @type {<T>(send: () => Promise<T>) => Promise<T>} */
    async watch(send) {
      const sent = typed();
      try {
        return await send();
      } catch (error) {
        const cause = error instanceof Problem && error.more.upstream?.cause;
        if (cause === "credentials_rejected") refused.add(sent);
        consent.checked = false;
        show();
        throw error;
      }
    },
  };
}
