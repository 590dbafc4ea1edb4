// Says why a form was not accepted, beside the fields that are at fault.

import { el, facts, uniqueId } from "./dom.js";
import { controlsOf } from "./fields.js";
import { nextStep } from "./marks.js";
import { Problem } from "./session.js";
import { span } from "./time.js";

/** @import { Control } from "./fields.js" */

const SERVICE = ["environment", "token_url"];
/** @type {[RegExp, string[]][]} The fields that can mend a failed trial, by its cause. */
const SUSPECTS = [
  [/^(credentials|account)_/, ["app_key", "app_secret", "username", "password"]],
  [/^certificate_/, ["certificate"]],
  [/^(api_not_permitted|wrong_host|request_refused|redirected|unusable_token)$/, SERVICE],
  [/^(server_not_trusted|unreachable|tls_failed|token_expired|answer_too_large)$/, SERVICE],
];

/** @param {HTMLFormElement} form */
export function clearFailure(form) {
  for (const failure of form.querySelectorAll(".failure")) failure.remove();
  for (const control of form.querySelectorAll("[aria-invalid]")) {
    control.ariaInvalid = null;
    control.setAttribute("aria-describedby", `${control.id}-hint`);
  }
}

/**
 * Marks what the browser can tell is wrong, and says whether there was any.
 * @param {HTMLFormElement} form
 */
export function showInvalid(form) {
  const invalid = controlsOf(form).filter((control) => !control.validity.valid);
  // Last first, so that the focus ends on the first.
  for (const control of invalid.reverse()) {
    const words = control.validity.valueMissing ? "This is required." : control.title;
    place(form, [control], el("p", words || control.validationMessage));
  }
  return invalid.length > 0;
}

/**
 * @param {HTMLFormElement} form
 * @param {Error} error
 */
export function showFailure(form, error) {
  if (!(error instanceof Problem)) throw error;
  const { hint, upstream, request_id, retryAfter } = error.more;
  // The API begins with the field's path, as in "`grants[0].app` names no app".
  const [, path, reason] = /^`(?:credentials\.)?([^`]+)` (.*)/s.exec(error.message) ?? [];
  const named = controlsOf(form).filter((control) => isAbout(control, path, error));
  if (named.length > 0) {
    const words = path ? `This ${reason}` : error.message;
    return place(form, named, el("p", withCode(words)));
  }

  const [headline, ...rest] = error.message.split(/(?<=\.) /);
  const suspects = SUSPECTS.find(([causes]) => causes.test(upstream?.cause ?? ""))?.[1] ?? [];
  place(
    form,
    controlsOf(form).filter((control) => suspects.includes(control.name)),
    el(
      "div.error",
      el("p", el("strong", withCode(headline))),
      rest.length > 0 && el("p", withCode(rest.join(" "))),
      retryAfter ? el("p", `Try again in ${span(1000 * retryAfter)}.`) : null,
      hint && nextStep(hint),
      facts([
        ["Cause", upstream && el("code", upstream.cause)],
        ["SEI tracking id", upstream?.tracking_id && el("code.whole", upstream.tracking_id)],
        ["Request id", error.status >= 500 && request_id && el("code.whole", request_id)],
      ]),
    ),
  );
}

/**
 * It takes the focus, so that a second Enter cannot pass over it.
 * @param {HTMLFormElement} form
 * @param {HTMLElement} notice
 */
export function showNotice(form, notice) {
  place(form, [], Object.assign(notice, { tabIndex: -1 }));
  notice.focus();
}

/**
 * @param {Control} control
 * @param {string | undefined} path
 * @param {Problem} problem
 */
function isAbout(control, path, { message }) {
  if (!path) return control.name === "name" && /` exists already/.test(message);
  if (path === "certificate" && /passphrase/.test(message)) return control.name === "passphrase";
  const own = (control.closest("fieldset[name]")?.getAttribute("name") ?? "") + control.name;
  return path === own || [".", "["].some((next) => path.startsWith(own + next));
}

/** @param {string} text With code between backticks, as the API writes it. */
const withCode = (text) => text.split("`").map((part, at) => (at % 2 ? el("code", part) : part));

/**
 * Puts `failure` after the last of `controls`, or with none at the end of the form.
 * @param {HTMLFormElement} form
 * @param {Control[]} controls
 * @param {HTMLElement} failure
 */
function place(form, controls, failure) {
  failure.classList.add("failure");
  Object.assign(failure, { id: uniqueId(), role: "alert" });
  for (const control of controls) {
    control.ariaInvalid = "true";
    control.setAttribute("aria-describedby", `${failure.id} ${control.id}-hint`);
    control.closest("details")?.setAttribute("open", "");
  }
  const field = controls.at(-1)?.closest(".field");
  if (!field) form.querySelector(".fields")?.append(failure);
  else if (failure.matches(".error")) field.after(failure);
  else field.append(failure);
  controls[0]?.focus();
  failure.scrollIntoView({ block: "nearest" });
}
