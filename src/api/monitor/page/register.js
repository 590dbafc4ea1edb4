// The form that registers an app.

import { appAddress, go } from "./address.js";
import { certificateFields } from "./certificate.js";
import { credentialFields } from "./credentials.js";
import { el } from "./dom.js";
import {
  A_NAME,
  choice,
  group,
  lines,
  linesOf,
  tenantField,
  text,
  tick,
  valuesOf,
} from "./fields.js";
import { openForm } from "./form.js";
import { announce, complain } from "./outcome.js";
import { Problem } from "./session.js";

/** @import { Session } from "./session.js" */
/** @import { App } from "./types.js" */

const ENVIRONMENTS = [
  ["", "Choose…"],
  ...["test", "test-mtls", "prod", "prod-tls", "prod-mtls"].map((name) => [name]),
  ["url", "Another URL"],
];
const DIALECTS = [
  ["sei", "SEI"],
  ["sei-swp", "SEI Wealth Platform"],
  ["oauth2", "Plain OAuth 2.0"],
];

/** @param {Session} session */
export async function registerApp(session) {
  const all = await session.list("tenants").catch(complain);
  if (!all) return;
  const tenants = all.map(({ name }) => name).filter((name) => session.mayChange(name));
  const owner =
    tenants.length > 0
      ? tenantField(tenants, tenants.length === 1 ? tenants[0] : "")
      : text("tenant", "Tenant", { ...A_NAME, hint: "There is none yet, so this one is created." });
  const identity = group(
    "App",
    owner,
    text("name", "Name", { ...A_NAME, hint: "Callers ask for it by this. It cannot change." }),
    text("description", "Description", { spellcheck: true }),
  );
  const { service, more } = settingFields();
  const [credentials, certificate] = [credentialFields(true), certificateFields(false)];

  openForm(session, {
    title: "Register an app",
    lead: () =>
      el("p", "The broker tries the credentials at SEI, and stores nothing if that fails."),
    fields: [identity, service, credentials, certificate.element, more],
    verb: "Register",
    busy: "Trying at SEI…",
    async send() {
      const given = { ...valuesOf(identity), ...valuesOf(service), ...valuesOf(more) };
      const { tenant, environment, token_params, skip_trial, ...settings } = given;
      const body = {
        ...settings,
        environment: environment === "url" ? undefined : environment,
        token_params: token_params && Object.fromEntries(linesOf(token_params).map(pair)),
        credentials: { ...valuesOf(credentials), certificate: await certificate.read() },
      };
      if (all.length === 0) await createTenant(session, tenant);
      const path = `tenants/${tenant}/apps${skip_trial ? "?verify=false" : ""}`;
      return session.change("POST", path, { body });
    },
    /** @param {App} app */
    done(app) {
      go(appAddress(app));
      announce("Registered. Next, add a caller that may use it.", app.warnings);
    },
  });
}

function settingFields() {
  /** @type {(...values: string[]) => string[][]} */
  const orDefault = (...values) => [["", "Default"], ...values.map((value) => [value])];
  const url = text("token_url", "Token URL", { required: true, inputMode: "url" });
  const service = group(
    "Token service",
    choice("environment", "Environment", ENVIRONMENTS, { required: true }),
    choice("dialect", "Dialect", DIALECTS),
    url,
  );
  const forSei = choice(
    "invalidate_token_in",
    "Revoke by",
    orDefault("access_token", "token", "header"),
  );
  const forOAuth = [
    choice(
      "client_auth",
      "Client authentication",
      orDefault("client_secret_basic", "client_secret_post"),
    ),
    text("scope", "Scope"),
    text("revocation_url", "Revocation URL", { inputMode: "url" }),
    lines("token_params", "More form fields", {
      hint: "One name=value a line. They are not secret.",
    }),
  ];
  const more = el(
    "details",
    el("summary", "More settings"),
    el(
      "div.columns",
      choice("grant_type", "Grant type", orDefault("client_credentials", "password")),
      forSei,
      forOAuth,
      text("max_ttl", "Longest life of a token", { inputMode: "numeric", hint: "In seconds." }),
      text("idle_ttl", "Longest life if unused", { inputMode: "numeric", hint: "0 for no limit." }),
      text("api_url", "API URL", {
        inputMode: "url",
        hint: "For the proxy. By default, the token URL's origin.",
      }),
      tick("share_app_key", "Give callers the AppKey with each token"),
      tick("audit_reads", "Audit proxied reads, as well as writes"),
      tick("skip_trial", "Skip the trial", { hint: "The first read then makes it." }),
    ),
  );
  const showThoseThatApply = () => {
    const { environment, dialect } = valuesOf(service);
    url.hidden = environment !== "url";
    forSei.hidden = dialect === "oauth2";
    for (const field of forOAuth) field.hidden = dialect !== "oauth2";
  };
  service.onchange = showThoseThatApply;
  showThoseThatApply();
  return { service, more };
}

/** @param {string} line */
function pair(line) {
  const [, name, value] = /^([^=]+?)\s*=\s*(.*)$/.exec(line) ?? [];
  if (!name) throw new Problem(400, "`token_params` must have name=value on each line.");
  return [name, value];
}

/**
 * @param {Session} session
 * @param {string} name
 */
async function createTenant(session, name) {
  await session.change("POST", "tenants", { body: { name } }).catch((problem) => {
    // It is left from a try whose trial failed.
    if (problem.status !== 409) throw problem;
  });
}
