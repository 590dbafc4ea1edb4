// Two TLS 1.2 servers that rustls cannot use, on free loopback ports. Prints their URLs.
//
// The argument is a PEM file with their certificate and key.

import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:https";

const pem = readFileSync(process.argv[2]);

async function serve(name, options, handler) {
  const server = createServer({ cert: pem, key: pem, maxVersion: "TLSv1.2", ...options }, handler);
  await once(server.listen(0, "127.0.0.1"), "listening");
  console.log(`${name} https://127.0.0.1:${server.address().port}`);
}

await serve("CBC", { ciphers: "ECDHE-ECDSA-AES128-SHA256" }, (_, response) => response.end());
// As Apache and IIS do when only some paths need a certificate.
await serve("renegotiating", {}, (request, response) => {
  request.resume().on("end", () => {
    request.socket.renegotiate({ requestCert: true }, () => response.end());
  });
});
