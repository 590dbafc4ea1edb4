// The `dev` that scripts/test-monitoring.sh has started, and tenants of a test's own within it.

import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";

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
  return text && JSON.parse(text);
}

const bearer = (key) => ({ Authorization: `Bearer ${key}` });

export const admin = (method, path, body) =>
  send(method, `${dev.url}/admin${path}`, body, bearer(dev.adminKey));

export const sandbox = (method, path, body) =>
  send(method, new URL(`/sandbox${path}`, dev.tokenUrl), body);

export class Tenant {
  /** With a viewer of its own, so that a test sees nothing that another has made. */
  static async create(name = `t${randomUUID().slice(0, 8)}`) {
    await admin("POST", "/tenants", { name });
    await admin("POST", "/operators", { name, role: "viewer", tenant: name });
    const { key } = await admin("POST", `/operators/${name}/keys`, {});
    return Object.assign(new Tenant(), { name, path: `/tenants/${name}`, viewerKey: key });
  }

  /** An app whose password the sandbox does not know, until `setPassword`. */
  register(name, settings, certificate) {
    const credentials = {
      app_key: "sandbox-app-key",
      app_secret: "sandbox-app-secret",
      username: `svc-${this.name}-${name}`,
      password: "the-password",
      certificate,
    };
    const app = { name, token_url: dev.tokenUrl, credentials, ...settings };
    return admin("POST", `${this.path}/apps?verify=false`, app);
  }

  setPassword(app, password = "the-password") {
    return sandbox("PUT", "/accounts", { username: `svc-${this.name}-${app}`, password });
  }

  /** Makes a caller of the app, and returns a function that reads a token and gives the answer. */
  async reader(app, name = `reads-${app}`) {
    await admin("POST", `${this.path}/callers`, { name, grants: [{ app }] });
    const { key } = await admin("POST", `${this.path}/callers/${name}/keys`, {});
    return async () => (await fetch(`${dev.url}/tokens/${app}`, { headers: bearer(key) })).json();
  }
}
