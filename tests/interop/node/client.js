// Asks for a token with openid-client, and prints the answer or the error as JSON.

import * as oauth from "openid-client";

const [broker, app, method, key, discover] = process.argv.slice(2);
const server = { issuer: broker, token_endpoint: `${broker}/oauth/token` };
const options = { algorithm: "oauth2", execute: [oauth.allowInsecureRequests] };
const config = discover
  ? await oauth.discovery(new URL(broker), app, {}, oauth[method](key), options)
  : new oauth.Configuration(server, app, {}, oauth[method](key));
oauth.allowInsecureRequests(config);

const outcome = await oauth.clientCredentialsGrant(config).catch((error) => ({
  error: error.error ?? error.cause[0].parameters.error,
}));
console.log(JSON.stringify(outcome));
