// An OAuth server that we did not write, on a free loopback port. Prints its issuer URL.
//
// The argument is its clients as JSON. A client that names a `resource` gets a JWT with that
// audience. Otherwise it gets an opaque token, which can be revoked.

import { generateKeyPairSync } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import Provider from "oidc-provider";

const server = createServer().listen(0, "127.0.0.1");
await once(server, "listening");
const issuer = `http://127.0.0.1:${server.address().port}`;
const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });

const provider = new Provider(issuer, {
  clients: JSON.parse(process.argv[2]),
  clientDefaults: { grant_types: ["client_credentials"], response_types: [] },
  jwks: { keys: [privateKey.export({ format: "jwk" })] },
  scopes: ["read", "write"],
  ttl: { ClientCredentials: 600 },
  features: {
    clientCredentials: { enabled: true },
    devInteractions: { enabled: false },
    introspection: { enabled: true, allowedPolicy: () => true },
    revocation: { enabled: true },
    resourceIndicators: {
      enabled: true,
      getResourceServerInfo: (_, audience) => ({ audience, scope: "", accessTokenFormat: "jwt" }),
    },
  },
});
server.on("request", provider.callback());
console.log(`issuer ${issuer}`);
