// A dialog for one task. No refresh draws it again, and it leaves nothing behind when it closes.

import { el, rememberFocus, uniqueId } from "./dom.js";
import { announce } from "./outcome.js";

/** @import { Child } from "./dom.js" */
/** @import { Session } from "./session.js" */

/**
 * Does nothing while another is open, as after a double click.
 * @param {Session} session Its end closes the dialog.
 * @param {{ title: string, subject?: Child }} heading
 * @param {HTMLElement} content
 * @returns {() => void} Closes it.
 */
export function openDialog(session, { title, subject }, content) {
  if (document.querySelector("dialog.task")) return () => {};
  const heading = Object.assign(el("h2", title), { id: uniqueId() });
  const dialog = el(
    "dialog.task",
    el("div.heading", heading, subject && el("p", subject)),
    content,
  );
  dialog.setAttribute("aria-labelledby", heading.id);

  const restoreFocus = rememberFocus();
  const close = () => {
    if (!dialog.isConnected) return;
    session.ending.removeEventListener("abort", close);
    for (const input of dialog.querySelectorAll("input")) input.value = "";
    dialog.close();
    dialog.remove();
    dialog.replaceChildren();
    restoreFocus();
  };
  session.ending.addEventListener("abort", close);
  dialog.onclose = close;

  announce("");
  document.body.append(dialog);
  dialog.showModal();
  return close;
}
