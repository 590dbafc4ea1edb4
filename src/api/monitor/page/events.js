// Audit events as a table. An actor, a target or an id is a link that narrows the search to it.

import { auditAddress } from "./address.js";
import { el, facts, link, table } from "./dom.js";
import { actorName, fullName, inWords, none } from "./marks.js";
import { dayAndTime, when } from "./time.js";

/** @import { Child } from "./dom.js" */
/** @import { AuditEvent } from "./types.js" */

/**
 * @param {AuditEvent[]} events
 * @param {Record<string, string>} filter The present one.
 */
export function eventTable(events, filter) {
  /** @type {(more: Record<string, string>, words: Child) => HTMLElement} */
  const narrow = (more, words) => link(auditAddress({ ...filter, ...more }), words);

  /** @param {AuditEvent} event */
  function cells(event) {
    const { at, tenant, actor, target, client_address } = event;
    const place = target && (tenant ? fullName(tenant, target) : target);
    return [
      when(at, dayAndTime),
      el("details", el("summary", inWords(event.action), gist(event)), particulars(event)),
      target ? narrow({ target, ...(tenant && { tenant }) }, place) : none(tenant ?? "None"),
      el(
        "div",
        narrow({ actor }, actorName(event)),
        client_address && el("p.muted.small", client_address),
      ),
    ];
  }
  const element = table(["When", "What", "Target", "Who"], events.map(cells));
  element.classList.add("trail");
  return element;
}

/** @param {AuditEvent} event The detail that says most, for the row's one line. */
function gist({ action, details: { method, path, route, status, code, cause, fields } }) {
  if (action.endsWith("_created")) return null;
  const parts = cause ? [cause] : [method, path ?? route, status ?? code, fields];
  const words = parts
    .flat()
    .filter(Boolean)
    .slice(0, 3)
    .join(fields ? ", " : " ");
  const isCut = Array.isArray(fields) && fields.length > 3;
  return words && el("span.gist", ` ${words}${isCut ? ", …" : ""}`);
}

/** @param {AuditEvent} event */
function particulars({ id, at, actor, actor_claims, request_id, trace_id, details }) {
  /** @type {(name: string, value?: string | null) => Child} */
  const alone = (name, value) => value && link(auditAddress({ [name]: value }), el("code", value));
  const given = Object.entries({ id, at, actor, ...actor_claims, ...details });
  return facts([
    ...given
      .filter(([, value]) => value !== null)
      .map(([name, value]) => [
        name,
        el("code", typeof value === "string" ? value : JSON.stringify(value)),
      ]),
    ["request_id", alone("request_id", request_id)],
    ["trace_id", alone("trace_id", trace_id)],
  ]);
}
