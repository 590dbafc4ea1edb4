// oidc-provider on loopback, registered with the broker for single sign-on. It allows no CORS.

import { generateKeyPairSync, randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import Provider from "oidc-provider";
import { admin, dev } from "./dev.js";

const CLIENT_ID = "broker-pages";
const LOGIN_FORM = `<!doctype html><title>Log in</title><form>
  <label>User <input name="user"></label> <button>Log in</button> <button name="cancel">Cancel</button>`;

export class Issuer {
  name = `sso-${randomUUID().slice(0, 8)}`;
  /** The life of the next ID token, in seconds. */
  life = 600;
  #server = createServer();

  /** A user called `<tenant>.<role>` has that as a nested role, as Keycloak would give it. */
  static async start() {
    const issuer = new Issuer();
    await once(issuer.#server.listen(0, "127.0.0.1"), "listening");
    issuer.url = `http://127.0.0.1:${issuer.#server.address().port}`;
    issuer.#serve();
    const { name, url } = issuer;
    await admin("POST", "/issuers", { name, issuer: url, audience: "broker", client_id: CLIENT_ID });
    return issuer;
  }

  /** Makes an operator, and returns the user who matches it. */
  async user(tenant, role) {
    const name = `${tenant.name}.${role}`;
    const identities = [{ issuer: this.name, claims: { "realm_access.roles": name } }];
    await admin("POST", "/operators", { name, role, tenant: tenant.name, identities });
    return name;
  }

  /** Without its client id, so that other tests are offered no single sign-on. */
  async stop() {
    await admin("PATCH", `/issuers/${this.name}`, { client_id: null });
    this.#server.close().closeAllConnections();
  }

  #serve() {
    const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
    const redirect_uris = [`${dev.url}/status/callback.html`];
    const provider = new Provider(this.url, {
      clients: [{ client_id: CLIENT_ID, token_endpoint_auth_method: "none", redirect_uris }],
      jwks: { keys: [privateKey.export({ format: "jwk" })] },
      cookies: { keys: [randomUUID()] },
      pkce: { required: () => true },
      claims: { openid: ["sub"], profile: ["preferred_username", "realm_access"], email: ["email"] },
      conformIdTokenClaims: false,
      features: { devInteractions: { enabled: false } },
      clientBasedCORS: () => false,
      ttl: { IdToken: () => this.life, AccessToken: 600, Grant: 600, Interaction: 600, Session: 600 },
      findAccount: (_, accountId) => ({
        accountId,
        claims: () => ({
          sub: accountId,
          preferred_username: `${accountId}@bank.example`,
          realm_access: { roles: [accountId] },
        }),
      }),
    });
    const answer = provider.callback();
    this.#server.on("request", (request, response) => {
      // As at Entra ID. It cuts the pop-up off from the page that opened it.
      response.setHeader("Cross-Origin-Opener-Policy", "same-origin");
      if (!request.url.startsWith("/interaction/")) return answer(request, response);
      return interact(provider, request, response);
    });
  }
}

async function interact(provider, request, response) {
  const query = new URL(request.url, provider.issuer).searchParams;
  const finish = (result) => provider.interactionFinished(request, response, result);
  if (query.has("cancel")) {
    return finish({ error: "access_denied", error_description: "<b>Cancelled</b>" });
  }
  const accountId = query.get("user");
  if (!accountId) return response.setHeader("Content-Type", "text/html").end(LOGIN_FORM);
  const grant = new provider.Grant({ accountId, clientId: CLIENT_ID });
  grant.addOIDCScope("openid profile email");
  return finish({ login: { accountId }, consent: { grantId: await grant.save() } });
}
