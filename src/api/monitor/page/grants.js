// The forms that add a caller and change its grants. A change is to one grant, and is made to the
// caller as last read, so the other grants and the identities stay as they are.

import { callerAddress, go } from "./address.js";
import { button, el } from "./dom.js";
import { A_NAME, text, valuesOf } from "./fields.js";
import { openForm } from "./form.js";
import { grantFields, terms } from "./grant-fields.js";
import { mergeGrant } from "./grant-merge.js";
import { fullName } from "./marks.js";
import { announce } from "./outcome.js";
import { Problem } from "./session.js";

/** @import { Task } from "./form.js" */
/** @import { Session } from "./session.js" */
/** @import { Caller, Grant, Held } from "./types.js" */

const LIVE_TOKENS = "Tokens that it already has stay alive until the app's are revoked.";

/**
 * @param {Session} session
 * @param {string} tenant
 * @param {string} app For the first grant.
 */
export function addCaller(session, tenant, app = "") {
  const name = text("name", "Name", { ...A_NAME, hint: "The service that will use the grants." });
  /** @type {Set<ReturnType<typeof grantFields>>} */
  const grants = new Set();
  const another = button("Add another grant", () => add("").querySelector("input")?.focus());
  const end = el("p", another);
  const fields = el("div.parts", name, end);

  /** @param {string} app */
  function add(app) {
    const grant = grantFields(tenant, { app, actions: ["token"] });
    const remove = button("Remove this grant", () => {
      grants.delete(grant);
      grant.element.remove();
      another.focus();
    });
    grant.element.append(el("p.end", remove));
    grants.add(grant);
    end.before(grant.element);
    return grant.element;
  }
  add(app);

  openForm(session, {
    title: "Add a caller",
    subject: `In ${tenant}`,
    fields,
    verb: "Add caller",
    send() {
      const body = { ...valuesOf(name), grants: [...grants].map(({ read }, at) => read(at)) };
      return session.change("POST", `tenants/${tenant}/callers`, { body });
    },
    done(caller) {
      go(callerAddress(caller));
      announce("Added. Next, issue a key for it.");
    },
  });
}

/** @type {(session: Session, record: Held<Caller>) => void} */
export function addGrant(session, record) {
  const { element, read } = grantFields(record.value.tenant, { app: "", actions: ["token"] });
  const task = { title: "Add a grant", fields: element, verb: "Add grant" };
  changeGrants(session, record, task, (grants) => [...grants, read(grants.length)]);
}

/** @type {(session: Session, record: Held<Caller>, grant: Grant) => void} */
export function changeGrant(session, record, grant) {
  const { element, read } = grantFields(record.value.tenant, grant, true);
  const stored = () => record.value.grants.find(({ app }) => app === grant.app);
  const lead = () => {
    const present = stored();
    return el("p", present ? `Now: ${terms(present)}` : "This grant has been removed.");
  };
  const task = { title: `Change the grant for ${grant.app}`, lead, fields: element, verb: "Save" };

  changeGrants(session, record, task, (grants) => {
    const present = stored();
    if (!present) throw new Problem(409, "A removed grant cannot be changed. Add it anew.");
    const position = grants.indexOf(present);
    return grants.with(position, mergeGrant(grant, read(position), present, position));
  });
}

/** @type {typeof changeGrant} */
export function removeGrant(session, record, { app }) {
  const lead = () => el("p", `The caller can no longer use ${app}. ${LIVE_TOKENS}`);
  const task = { title: `Remove the grant for ${app}?`, lead, verb: "Remove", destroys: true };
  changeGrants(session, record, task, (grants) => grants.filter((grant) => grant.app !== app));
}

/** @type {typeof addGrant} */
export function deleteCaller(session, record) {
  const { tenant, name } = record.value;
  openForm(session, {
    title: "Delete the caller?",
    subject: fullName(tenant, name),
    record,
    lead: () => el("p", `Its keys and grants are erased for good. ${LIVE_TOKENS}`),
    verb: "Delete",
    destroys: true,
    send: () => session.change("DELETE", record.path, { etag: record.etag }),
    done() {
      go(callerAddress({ tenant }));
      announce("The caller is deleted.");
    },
  });
}

/**
 * @param {Session} session
 * @param {Held<Caller>} record
 * @param {Omit<Task<Caller>, "send" | "done">} task
 * @param {(grants: Grant[]) => Grant[]} change
 */
function changeGrants(session, record, task, change) {
  openForm(session, {
    ...task,
    subject: fullName(record.value.tenant, record.value.name),
    record,
    send() {
      const body = { grants: change(record.value.grants) };
      return session.change("PATCH", record.path, { body, etag: record.etag });
    },
    done: () => announce("The grants are saved."),
  });
}
