// A dialog for one task. No refresh draws it again, and it leaves nothing behind when it closes.

import { el, rememberFocus, setText, uniqueId } from "./dom.js";
import { announce } from "./outcome.js";

/** @import { Child } from "./dom.js" */
/** @import { Session } from "./session.js" */

/** @type {{ giveWay: (retry: () => void) => boolean } | null} */
let open = null;

/**
 * Says whether the page may show another place. A dialog must not end up over, or under, what it
 * is not about, so it either closes now or calls `retry` when it has.
 * @param {() => void} retry
 */
export const makeWay = (retry) => open?.giveWay(retry) ?? true;

/**
 * Does nothing while another is open, as after a double click.
 * @param {Session} session Its end closes the dialog.
 * @param {{ title: string, subject?: Child }} heading
 * @param {HTMLElement} content
 * @param {() => boolean} isUntouched Whether nothing would be lost by closing it.
 * @returns {() => void} Closes it.
 */
export function openDialog(session, { title, subject }, content, isUntouched = () => false) {
  if (open) return () => {};
  const note = Object.assign(el("div.muted.small"), { ariaLive: "polite" });
  const heading = Object.assign(el("h2", title), { id: uniqueId() });
  const dialog = el(
    "dialog.task",
    el("div.heading", heading, subject && el("p", subject), note),
    content,
  );
  dialog.setAttribute("aria-labelledby", heading.id);

  const restoreFocus = rememberFocus();
  let afterwards = () => {};
  const close = () => {
    if (!dialog.isConnected) return;
    open = null;
    session.ending.removeEventListener("abort", close);
    for (const input of dialog.querySelectorAll("input")) input.value = "";
    dialog.close();
    dialog.remove();
    dialog.replaceChildren();
    restoreFocus();
    // Not at once, since a form that was sent may first open another dialog.
    queueMicrotask(afterwards);
  };
  open = {
    giveWay(retry) {
      if (isUntouched()) {
        close();
        return true;
      }
      afterwards = retry;
      setText(note, "The link that you followed waits until you close this.");
      return false;
    },
  };
  session.ending.addEventListener("abort", close);
  dialog.onclose = close;

  announce("");
  document.body.append(dialog);
  dialog.showModal();
  return close;
}
