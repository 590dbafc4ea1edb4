// Issues a caller's key and shows it once, or deletes one.

import { isSameRecord } from "./conflict.js";
import { copyable } from "./copy.js";
import { openDialog } from "./dialog.js";
import { button, el, icon } from "./dom.js";
import { firstCall } from "./example.js";
import { choice, valuesOf } from "./fields.js";
import { openForm } from "./form.js";
import { fullName } from "./marks.js";
import { announce, complain } from "./outcome.js";
import { Problem } from "./session.js";
import { DAY, now } from "./time.js";

/** @import { Session } from "./session.js" */
/** @import { Caller, Held, Key } from "./types.js" */

const LIVES = [
  ["90", "In 90 days"],
  ["365", "In a year"],
  ["", "Never"],
];

/** @type {(session: Session, record: Held<Caller>) => void} */
export function issueKey(session, record) {
  const { path, value: caller } = record;
  openForm(session, {
    title: "Issue a key",
    subject: fullName(caller.tenant, caller.name),
    record,
    fields: choice("expires_at", "Expires", LIVES, { hint: "The status warns 30 days before." }),
    verb: "Issue key",
    async send(form) {
      // This route takes no `If-Match`.
      if (!isSameRecord(record, await session.hold(path))) throw new Problem(412, "");
      const days = Number(valuesOf(form).expires_at);
      const body = { expires_at: days ? new Date(now() + days * DAY) : null };
      return session.change("POST", `${path}/keys`, { body });
    },
    done: ({ key }) => showKey(session, caller, key),
  });
}

/** @type {(session: Session, caller: Caller, key: string) => void} */
function showKey(session, caller, key) {
  const done = button("Done", () => close());
  done.className = "primary";
  const close = openDialog(
    session,
    { title: "The new key", subject: fullName(caller.tenant, caller.name) },
    el(
      "div",
      el(
        "div.fields",
        el(
          "p.notice",
          icon("failing"),
          "Copy it now. The broker keeps only a hash, so it is never shown again.",
        ),
        copyable("Key", "Copy the key", el("code", key)),
        firstCall(caller.grants, key),
      ),
      el("div.buttons", done),
    ),
  );
}

/** @type {(session: Session, record: Held<Caller>, key: Key) => Promise<void>} */
export async function deleteKey(session, { path, value: caller }, { id }) {
  const record = await session.hold(`${path}/keys/${id}`).catch(complain);
  if (!record) return;
  openForm(session, {
    title: "Delete the key?",
    subject: fullName(caller.tenant, caller.name),
    record,
    lead: () => el("p", "Whatever uses the key ", el("code", id), " is refused from now on."),
    verb: "Delete",
    destroys: true,
    send: () => session.change("DELETE", record.path, { etag: record.etag }),
    done: () => announce("The key is deleted."),
  });
}
