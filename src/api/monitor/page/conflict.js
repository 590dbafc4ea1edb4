// What a form does when its record has changed since it was read.

import { counted, el, facts } from "./dom.js";
import { actorName, inWords } from "./marks.js";
import { when } from "./time.js";

/** @import { Child } from "./dom.js" */
/** @import { Session } from "./session.js" */
/** @import { AuditEvent, Held } from "./types.js" */
/** @typedef {Held<{ tenant: string, name: string }>} Named */

const MOST_TOLD = 5;
/** @type {Record<string, string[]>} The events that give a record its next version. */
const CHANGES = {
  app: [
    ...["app_updated", "app_verified", "app_revoked"],
    ...["credentials_replaced", "credentials_rolled_back"],
  ],
  caller: ["caller_updated"],
};

/** @param {Held<unknown>} record Its tag is `"<id>-<count of versions>"`. */
function versionOf({ etag }) {
  const [id, count] = etag.replaceAll('"', "").split("-");
  return { id, count: Number(count) };
}

/** @type {(one: Held<unknown>, other: Held<unknown>) => boolean} A name can be used again. */
export const isSameRecord = (one, other) => versionOf(one).id === versionOf(other).id;

/**
 * Reads `record` again in place, unless its name has passed to another, and says what happened.
 * @param {Session} session
 * @param {Named} record
 * @param {string} verb
 */
export async function catchUp(session, record, verb) {
  const kind = record.path.split("/").at(-2)?.replace(/s$/, "") ?? "";
  const present = await session.hold(record.path);
  if (!isSameRecord(record, present)) {
    const notice = warning(
      `This ${kind} was deleted after you opened this form, and another now has its name.`,
      el("p", "Nothing was done to the new one. Cancel, and look at it first."),
    );
    return { notice, isGone: true };
  }

  const count = versionOf(present).count - versionOf(record).count;
  const told = (await changesSince(session, record, kind)).slice(0, Math.min(count, MOST_TOLD));
  // A caller also changes when one of its apps is deleted, and that event is the app's.
  const untold = count - told.length;
  Object.assign(record, present);
  const notice = warning(
    `This ${kind} was changed after you opened this form.`,
    told.map(particulars),
    untold > 0 && el("p", `The audit trail has ${counted(untold, "change")} not shown here.`),
    el("p", `Nothing of yours was saved. “${verb}” now applies it on top.`),
  );
  return { notice, isGone: false };
}

/**
 * Newest first. Each action is asked for by itself, or a busy app's other events would bury them.
 * @type {(session: Session, record: Named, kind: string) => Promise<AuditEvent[]>}
 */
async function changesSince(session, { value: { tenant, name }, readAt }, kind) {
  const filter = { tenant, target: `${kind}/${name}`, since: readAt, limit: `${MOST_TOLD}` };
  const pages = await Promise.all(
    (CHANGES[kind] ?? []).map((action) =>
      session.get(`audit?${new URLSearchParams({ ...filter, action })}`),
    ),
  ).catch(() => []);
  return pages.flatMap(({ items }) => items).sort((one, other) => other.id - one.id);
}

/** @param {AuditEvent} event */
function particulars(event) {
  const fields = Array.isArray(event.details.fields) ? event.details.fields.join(", ") : "";
  return facts([
    ["Change", inWords(event.action) + (fields && `: ${fields}`)],
    ["By", actorName(event)],
    ["When", when(event.at)],
  ]);
}

/** @type {(headline: string, ...rest: Child[]) => HTMLElement} */
const warning = (headline, ...rest) => el("div.error.warn", el("p", el("strong", headline)), rest);
