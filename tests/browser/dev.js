// The `dev` that scripts/test-monitoring.sh has started, and tenants of a test's own within it.

import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { setTimeout } from "node:timers/promises";

const setting = (name) =>
  process.env[`DEV_${name}`] ?? assert.fail("run these tests with scripts/test-monitoring.sh");

export const dev = {
  url: setting("URL"),
  tokenUrl: setting("TOKEN_URL"),
  callerKey: setting("CALLER_KEY"),
  viewerKey: setting("VIEWER_KEY"),
  adminKey: setting("ADMIN_KEY"),
};

async function send(method, url, body, headers) {
  const answer = await fetch(url, {
    method,
    headers: { "Content-Type": "application/json", ...headers },
    body: JSON.stringify(body),
  });
  const text = await answer.text();
  assert.ok(answer.ok, `${method} ${url}: ${text}`);
  return answer.headers.get("Content-Type")?.includes("json") ? JSON.parse(text) : text;
}

const bearer = (key) => ({ Authorization: `Bearer ${key}` });

export const admin = (method, path, body) =>
  send(method, `${dev.url}/admin${path}`, body, bearer(dev.adminKey));

export const sandbox = (method, path, body) =>
  send(method, new URL(`/sandbox${path}`, dev.tokenUrl), body);

/** Asks until the answer is truthy, and returns it. */
export async function eventually(ask) {
  for (const deadline = Date.now() + 60_000; Date.now() < deadline; await setTimeout(100)) {
    const answer = await ask();
    if (answer) return answer;
  }
  assert.fail(`never true: ${ask}`);
}

export class Tenant {
  constructor(name = `t${randomUUID().slice(0, 8)}`) {
    Object.assign(this, { name, path: `/tenants/${name}` });
  }

  /** With a viewer of its own, so that a test sees nothing that another has made. */
  static async create(chosenName) {
    const tenant = new Tenant(chosenName);
    const { name } = tenant;
    await admin("POST", "/tenants", { name });
    await admin("POST", "/operators", { name, role: "viewer", tenant: name });
    return Object.assign(tenant, { viewerKey: await tenant.keyOf(name) });
  }

  /** Makes an admin of this tenant, and returns its key. */
  async admin(name = `${this.name}-admin`) {
    await admin("POST", "/operators", { name, role: "admin", tenant: this.name });
    return this.keyOf(name);
  }

  async keyOf(operator = `${this.name}-admin`) {
    return (await admin("POST", `/operators/${operator}/keys`, {})).key;
  }

  /** An app that mints. */
  async working(name, settings) {
    await this.register(name, settings);
    await this.setPassword(name);
  }

  app(name) {
    return admin("GET", `${this.path}/apps/${name}`);
  }

  credentialsOf(app) {
    return {
      app_key: "sandbox-app-key",
      app_secret: "sandbox-app-secret",
      username: `svc-${this.name}-${app}`,
      password: "the-password",
    };
  }

  /** An app whose password the sandbox does not know, until `setPassword`. */
  register(name, settings, certificate) {
    const credentials = { ...this.credentialsOf(name), certificate };
    const app = { name, token_url: dev.tokenUrl, credentials, ...settings };
    return admin("POST", `${this.path}/apps?verify=false`, app);
  }

  setPassword(app, password = "the-password") {
    return sandbox("PUT", "/accounts", { username: `svc-${this.name}-${app}`, password });
  }

  /** Makes a caller of the app, and returns a function that reads a token and gives the answer. */
  async reader(app, name = `reads-${app}`) {
    const headers = await this.#caller(name, { app });
    return async () => (await fetch(`${dev.url}/tokens/${app}`, { headers })).json();
  }

  /** The same, for calls through the proxy. */
  async proxier(app, name) {
    const headers = await this.#caller(name, { app, actions: ["proxy"] });
    return async (path) => (await fetch(`${dev.url}/proxy/${app}${path}`, { headers })).text();
  }

  async #caller(name, grant) {
    await admin("POST", `${this.path}/callers`, { name, grants: [grant] });
    return bearer((await admin("POST", `${this.path}/callers/${name}/keys`, {})).key);
  }
}
