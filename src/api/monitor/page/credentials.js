// The forms that replace an app's credentials. The broker tries them at SEI before it stores them.

import { appAddress, go } from "./address.js";
import { certificateFields } from "./certificate.js";
import { el } from "./dom.js";
import { group, secret, text, tick, valuesOf } from "./fields.js";
import { openForm } from "./form.js";
import { fullName, someOf } from "./marks.js";
import { announce } from "./outcome.js";
import { Problem } from "./session.js";

/** @import { Child } from "./dom.js" */
/** @import { Session } from "./session.js" */
/** @import { App, Held } from "./types.js" */
/** @typedef {(session: Session, record: Held<App>) => void} AppAction */

const TRIAL = "The broker tries it at SEI first, and stores nothing if that fails.";

/** @param {boolean} isNew */
export const credentialFields = (isNew) =>
  group(
    "Credentials",
    secret("app_key", "AppKey", { required: isNew }),
    secret("app_secret", "AppSecret", { required: isNew }),
    text("username", "Username"),
    secret("password", "Password"),
  );

/** @type {AppAction} */
export function newPassword(session, record) {
  if (!record.value.status.has_account) return otherCredentials(session, record);
  const { siblings } = record.value.status;
  replace(session, record, {
    title: "Enter the new password",
    lead: `Enter the password that the service account now has at SEI. ${TRIAL}`,
    fields: [
      secret("password", "New password", { required: true }),
      siblings.length > 0 &&
        tick("apply_to", "Store it for the whole account", {
          value: "account",
          checked: true,
          hint: `Also on it: ${someOf(siblings)}.`,
        }),
    ],
    read: async (form) => valuesOf(form),
  });
}

/** @type {AppAction} */
export function otherCredentials(session, record) {
  replace(session, record, {
    title: "Replace credentials",
    lead: `Fill in what has changed, and the rest stays as it is. ${TRIAL}`,
    fields: credentialFields(false),
    async read(form) {
      const values = valuesOf(form);
      if (Object.keys(values).length > 0) return values;
      throw new Problem(400, "Fill in at least one field.");
    },
  });
}

/** @type {AppAction} */
export function newCertificate(session, record) {
  const { element, read } = certificateFields(true);
  replace(session, record, {
    title: "Upload a certificate",
    lead: `Choose the certificate that SEI issued for this app. ${TRIAL}`,
    fields: element,
    read: async () => ({ certificate: await read() }),
  });
}

/**
 * The form that most likely mends an app, and the label of its button.
 * @param {string} cause Of a failed mint, or the kind of something that needs attention.
 * @returns {[string, AppAction] | null}
 */
export function remedy(cause) {
  if (/^certificate_/.test(cause)) return ["Upload a certificate", newCertificate];
  if (/^(credentials_rejected|account_)/.test(cause))
    return ["Enter the new password", newPassword];
  if (/^credentials_/.test(cause)) return ["Replace credentials", otherCredentials];
  return null;
}

/**
 * @param {Session} session
 * @param {Held<App>} record
 * @param {{ title: string, lead: string, fields: Child,
 *   read: (form: HTMLFormElement) => Promise<Record<string, unknown>> }} form
 */
function replace(session, record, { title, lead, fields, read }) {
  openForm(session, {
    title,
    subject: fullName(record.value.tenant, record.value.name),
    record,
    lead: () => el("p", lead),
    fields,
    verb: "Try and save",
    busy: "Trying at SEI…",
    async send(form) {
      const { apply_to, ...body } = await read(form);
      const path = `${record.path}/credentials${apply_to ? "?apply_to=account" : ""}`;
      return session.change("PATCH", path, { body, etag: record.etag });
    },
    /** @param {App} app */
    done(app) {
      const others = app.applied_to?.filter((name) => name !== app.name) ?? [];
      const also = others.length > 0 ? ` Also saved for ${someOf(others)}.` : "";
      go(appAddress(app));
      announce(`Saved. SEI accepted the credentials.${also}`, app.warnings);
    },
  });
}
