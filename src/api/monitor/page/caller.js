// What the panel shows of one caller: its keys, its grants and its identities.

import { appAddress, auditAddress } from "./address.js";
import { button, draw, el, link, newestOnly, section } from "./dom.js";
import { terms } from "./grant-fields.js";
import { addGrant, changeGrant, deleteCaller, removeGrant } from "./grants.js";
import { deleteKey, issueKey } from "./keys.js";
import { none } from "./marks.js";
import { complain } from "./outcome.js";
import { now, relative, when } from "./time.js";

/** @import { Child } from "./dom.js" */
/** @import { Session } from "./session.js" */
/** @import { Caller, Grant, Held, Key } from "./types.js" */
/** @import { View } from "./views.js" */

/** @type {(session: Session, tenant: string, name: string) => View} */
export function callerPanel(session, tenant, name) {
  const path = `tenants/${tenant}/callers/${name}`;
  const [keyPart, grantPart, rest] = Array.from({ length: 3 }, () => el("div.part"));
  const newest = newestOnly();
  /** @type {Held<Caller>} */
  let record;

  /**
   * A button, for those who may use it.
   * @param {string} label
   * @param {(session: Session, record: Held<Caller>) => unknown} action
   * @param {string} [object] Tells it from the same button of other rows.
   */
  const act = (label, action, object) =>
    session.mayChange(tenant) &&
    button(
      label,
      () => session.copyOf(record).then((copy) => action(session, copy), complain),
      object && `${label} ${object}`,
    );

  /** @param {Key} key */
  const keyRow = (key) =>
    row(
      el("code.whole", key.id),
      keyTimes(key),
      act("Delete", (...whose) => deleteKey(...whose, key), `the key ${key.id}`),
    );

  /** @param {Grant} grant */
  const grantRow = (grant) =>
    row(link(appAddress({ tenant, name: grant.app }), grant.app), terms(grant), [
      act("Change", (...whose) => changeGrant(...whose, grant), `the grant for ${grant.app}`),
      act("Remove", (...whose) => removeGrant(...whose, grant), `the grant for ${grant.app}`),
    ]);

  async function refresh() {
    const [held, keys] = await newest(
      Promise.all([session.hold(path), session.list(`${path}/keys`)]),
    );
    record = held;
    const [{ grants, identities }, isAdmin] = [record.value, session.mayChange(tenant)];
    draw(keyPart, [keys, isAdmin], () =>
      section(["Keys", act("Issue a key", issueKey)], rows(keys.map(keyRow), "It has no key.")),
    );
    draw(grantPart, [grants, isAdmin], () =>
      section(
        ["Grants", act("Add a grant", addGrant)],
        rows(grants.map(grantRow), "It may use no app."),
      ),
    );
    draw(rest, [identities, isAdmin], () => [
      identities.length > 0 &&
        section(
          "Identities",
          el(
            "ul.rows",
            identities.map((one) => row(one.subject, one.issuer)),
          ),
        ),
      el(
        "div.titled",
        link(auditAddress({ tenant, actor: `caller/${name}` }), "What this caller did"),
        act("Delete the caller", deleteCaller),
      ),
    ]);
  }

  return { element: el("div.parts", keyPart, grantPart, rest), refresh };
}

/** @type {(title: Child, detail: Child, buttons?: Child) => HTMLElement} */
const row = (title, detail, buttons) =>
  el("li", el("div", el("p", title), el("p.muted.small", detail)), el("div.actions", buttons));

/** @type {(items: HTMLElement[], otherwise: string) => HTMLElement} */
const rows = (items, otherwise) => (items.length > 0 ? el("ul.rows", items) : none(otherwise));

/** @param {Key} key */
const keyTimes = ({ created_at, expires_at, last_used_at }) => [
  ["Issued ", when(created_at), " · "],
  last_used_at ? ["last used ", when(last_used_at), " · "] : "not used yet · ",
  expires_at
    ? when(expires_at, (end) => `${end > now() ? "expires" : "expired"} ${relative(end)}`)
    : "never expires",
];
