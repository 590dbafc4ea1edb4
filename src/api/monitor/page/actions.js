// What an admin can do to an app. Each action says what it will do, and asks first.

import { go } from "./address.js";
import { newCertificate, newPassword, otherCredentials } from "./credentials.js";
import { counted, el } from "./dom.js";
import { openForm } from "./form.js";
import { fullName } from "./marks.js";
import { announce } from "./outcome.js";

/** @import { AppAction } from "./credentials.js" */
/** @import { App } from "./types.js" */

/**
 * @param {object} action
 * @param {string} action.title
 * @param {(app: App) => string} action.lead
 * @param {string} action.verb
 * @param {boolean} [action.destroys]
 * @param {["POST" | "PATCH" | "DELETE", string, object?]} action.request Its path is the app's.
 * @param {(answer: any) => void} action.done
 * @returns {AppAction}
 */
function asking({ lead, request: [method, path, body], ...task }) {
  return (session, record) =>
    openForm(session, {
      ...task,
      record,
      subject: fullName(record.value.tenant, record.value.name),
      lead: () => el("p", lead(record.value)),
      send: () => session.change(method, record.path + path, { body, etag: record.etag }),
    });
}

/** @param {App} app */
const itsCallers = ({ callers }) => `It has ${counted(callers.length, "caller")}.`;

const verify = asking({
  title: "Verify the credentials",
  lead: () =>
    "The broker mints a token with the stored credentials. Success ends a pause. " +
    "A refusal begins one, and counts towards locking the account at SEI.",
  verb: "Verify",
  request: ["POST", "/verify"],
  done: (app) => announce("Verified. SEI accepted the credentials.", app.warnings),
});

const rollBack = asking({
  title: "Roll back the credentials?",
  lead: ({ credentials_version: present, previous_credentials_version: earlier }) =>
    earlier
      ? `If version ${earlier} works at SEI, it is used, and version ${present} is erased for good.`
      : "There is no earlier version to return to.",
  verb: "Roll back",
  destroys: true,
  request: ["POST", "/credentials/rollback"],
  done: (app) => announce(`Rolled back to version ${app.credentials_version}.`, app.warnings),
});

const revoke = asking({
  title: "Revoke the app's tokens?",
  lead: (app) =>
    "Its live tokens are killed at SEI, and calls with them fail. " +
    `The next read mints a new one. ${itsCallers(app)}`,
  verb: "Revoke tokens",
  destroys: true,
  request: ["POST", "/revoke"],
  done: ({ killed, pending }) =>
    announce(
      `Revoked ${counted(killed, "token")}.`,
      pending
        ? [`${counted(pending, "token is", "tokens are")} not dead yet. The broker keeps trying.`]
        : [],
    ),
});

const disable = asking({
  title: "Disable the app?",
  lead: (app) =>
    `Its tokens are killed, and it serves nobody until it is enabled. ${itsCallers(app)}`,
  verb: "Disable",
  destroys: true,
  request: ["PATCH", "", { enabled: false }],
  done: () => announce("Disabled."),
});

const enable = asking({
  title: "Enable the app",
  lead: (app) => `The next read mints a token. ${itsCallers(app)}`,
  verb: "Enable",
  request: ["PATCH", "", { enabled: true }],
  done: () => announce("Enabled."),
});

const auditReads = asking({
  title: "Audit proxied reads",
  lead: () => "Each read through the proxy then leaves an audit event, as each write does.",
  verb: "Audit reads",
  request: ["PATCH", "", { audit_reads: true }],
  done: () => announce("Proxied reads are now audited."),
});

const stopAuditingReads = asking({
  title: "Stop auditing proxied reads?",
  lead: () => "The audit trail will no longer say who read what. Writes are still recorded.",
  verb: "Stop auditing reads",
  destroys: true,
  request: ["PATCH", "", { audit_reads: false }],
  done: () => announce("Proxied reads are no longer audited."),
});

const remove = asking({
  title: "Delete the app?",
  lead: (app) =>
    `Its credentials and grants are erased for good, and its tokens killed. ${itsCallers(app)}`,
  verb: "Delete",
  destroys: true,
  request: ["DELETE", ""],
  done() {
    go("");
    announce("The app is deleted.");
  },
});

/**
 * Those that make sense for the app as it is, with their labels, in two rows.
 * @param {App} app
 * @returns {[string, AppAction][][]}
 */
export function actionsOn({ enabled, audit_reads, previous_credentials_version, status }) {
  const onCredentials = {
    ...(status.has_account && { "New password": newPassword }),
    "New certificate": newCertificate,
    "Other credentials": otherCredentials,
    ...(previous_credentials_version && { "Roll back": rollBack }),
  };
  const onApp = {
    ...(enabled && { Verify: verify }),
    ...(audit_reads ? { "Stop auditing reads": stopAuditingReads } : { "Audit reads": auditReads }),
    "Revoke tokens": revoke,
    ...(enabled ? { Disable: disable } : { Enable: enable }),
    Delete: remove,
  };
  return [onCredentials, onApp].map(Object.entries);
}
