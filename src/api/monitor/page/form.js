// A form in a dialog. It is sent once at a time, and keeps what was typed through any failure.

import { catchUp } from "./conflict.js";
import { openDialog } from "./dialog.js";
import { button, draw, el, setText } from "./dom.js";
import { clearFailure, showFailure, showInvalid, showNotice } from "./failure.js";
import { lockoutGuard } from "./lockout.js";
import { Problem } from "./session.js";

/** @import { Child } from "./dom.js" */
/** @import { Session } from "./session.js" */
/** @import { Held } from "./types.js" */

/**
 * @template T
 * @typedef {object} Task
 * @property {string} title
 * @property {Child} [subject]
 * @property {Held<T>} [record] What is changed. After a conflict it is read again, in place.
 * @property {() => Child} [lead] What will happen. Drawn again after a conflict.
 * @property {Child} [fields]
 * @property {() => void} [redraw] Brings the fields up to date after a conflict.
 * @property {string} verb The label of the button that sends.
 * @property {string} [busy] Its label meanwhile.
 * @property {boolean} [destroys]
 * @property {(form: HTMLFormElement) => Promise<any>} send
 * @property {(answer: any) => void} done Called once the dialog has closed.
 */

/**
 * @template {{ tenant: string, name: string }} T
 * @param {Session} session
 * @param {Task<T>} task
 */
export function openForm(session, task) {
  const { record, verb, busy = "Working…" } = task;
  const lead = el("div.lead");
  const submit = el(task.destroys ? "button.danger" : "button.primary", verb);
  const cancel = button("Cancel", () => form.ariaBusy === "true" || close());
  const buttons = el("div.buttons", cancel, submit);
  const form = el("form", el("div.fields", lead, task.fields), buttons);
  const guard = lockoutGuard(form);
  buttons.prepend(guard.element);
  Object.assign(form, { noValidate: true, autocomplete: "off" });
  const drawLead = () => draw(lead, record?.etag ?? "", () => task.lead?.());
  drawLead();

  let isTouched = false;
  form.oninput = () => (isTouched = true);
  const close = openDialog(session, task, form, () => !isTouched && form.ariaBusy !== "true");
  // Otherwise it is on the first field, or on Cancel, so that a second Enter destroys nothing.
  if (!task.fields && !task.destroys) submit.focus();

  /** @param {boolean} isBusy */
  const setBusy = (isBusy) => {
    // Not `disabled`, which would drop the focus.
    form.ariaBusy = submit.ariaDisabled = cancel.ariaDisabled = String(isBusy);
    form.closest("dialog")?.setAttribute("closedby", isBusy ? "none" : "closerequest");
    setText(submit, isBusy ? busy : verb);
  };

  const send = async () => {
    try {
      const answer = await guard.watch(() => task.send(form));
      close();
      task.done(answer);
    } catch (error) {
      if (!(record && error instanceof Problem && error.status === 412)) throw error;
      const { notice, isGone } = await catchUp(session, record, verb);
      submit.hidden = isGone;
      drawLead();
      task.redraw?.();
      showNotice(form, notice);
    }
  };

  // The second half of a double click comes before the answer to the first can have been read.
  submit.onclick = (event) => event.detail < 2;
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (form.ariaBusy === "true" || submit.hidden || guard.objects()) return;
    clearFailure(form);
    if (showInvalid(form)) return;
    setBusy(true);
    await send()
      .catch((error) => showFailure(form, error))
      .finally(() => setBusy(false));
  };
}
