// The forms that replace an app's credentials. The broker tries them at SEI before it stores them.

import { appAddress, go } from "./address.js";
import { certificateFields } from "./certificate.js";
import { el, setText } from "./dom.js";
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
  const password = secret("password", "New password", { required: true });
  const others = el("span");
  const account = tick("apply_to", "Store it for the whole account", {
    value: "account",
    checked: record.value.status.siblings.length > 0,
    hint: others,
  });
  const redraw = () => {
    const { siblings } = record.value.status;
    account.hidden = siblings.length === 0;
    setText(others, `Also on it: ${someOf(siblings)}.`);
  };
  redraw();
  replace(session, record, {
    title: "Enter the new password",
    lead: `Enter the password that the service account now has at SEI. ${TRIAL}`,
    fields: [password, account],
    redraw,
    read: async () => ({ ...valuesOf(password), ...valuesOf(account) }),
  });
}

/** @type {AppAction} */
export function otherCredentials(session, record) {
  const [credentials, upload] = [credentialFields(false), certificateFields(false)];
  replace(session, record, {
    title: "Replace credentials",
    lead: `Fill in what has changed, and the rest stays as it is. ${TRIAL}`,
    fields: [credentials, upload.element],
    async read() {
      const values = { ...valuesOf(credentials), certificate: await upload.read() };
      if (Object.values(values).some(Boolean)) return values;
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
 * @param {{ title: string, lead: string, fields: Child, redraw?: () => void,
 *   read: () => Promise<Record<string, unknown>> }} form
 */
function replace(session, record, { lead, read, ...task }) {
  openForm(session, {
    ...task,
    subject: fullName(record.value.tenant, record.value.name),
    record,
    lead: () => el("p", lead),
    verb: "Try and save",
    busy: "Trying at SEI…",
    async send() {
      const { apply_to, ...body } = await read();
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
