// Callers, their grants and their keys on the status page.

import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { once } from "node:events";
import { createServer, request } from "node:http";
import { after } from "node:test";
import { promisify } from "node:util";
import { dialogs, faultOf, field, fill, inBrowser, origins } from "./browser.js";
import { press, rowOf, see, signIn, traces } from "./browser.js";
import { Tenant, admin, dev } from "./dev.js";

/** A reverse proxy that has the broker under a prefix, and nothing elsewhere. */
const front = createServer((asked, answer) => {
  const { url, method, headers } = asked;
  if (!url.startsWith("/it's/")) return answer.writeHead(404).end();
  const relay = (reply) => reply.pipe(answer.writeHead(reply.statusCode, reply.headers));
  asked.pipe(request(dev.url + url.slice("/it's".length), { method, headers }, relay));
});
await once(front.listen(0, "127.0.0.1"), "listening");
const frontUrl = `http://127.0.0.1:${front.address().port}`;
origins.add(frontUrl);
after(() => front.close().closeAllConnections());

/** Presses a button that copies, and returns what another tab can then paste. */
async function copied(page, label) {
  await press(page, label);
  await see(page, "Copied");
  const other = await page.context().newPage();
  await other.setContent("<textarea></textarea>");
  await other.locator("textarea").press("ControlOrMeta+v");
  return other
    .locator("textarea")
    .inputValue()
    .finally(() => other.close());
}

async function run(command) {
  const { stdout } = await promisify(execFile)("sh", ["-c", command], {
    env: { PATH: process.env.PATH },
  });
  return JSON.parse(stdout);
}

inBrowser("a new caller's key is shown once, with a call that works", async (page) => {
  const tenant = await Tenant.create();
  await tenant.working("ledger");
  await tenant.working("reports");
  const { panel, form } = dialogs(page);
  await signIn(page, await tenant.admin(), `#${tenant.name}/ledger`);

  await press(panel, "Add a caller");
  await fill(form, { Name: "billing" });
  await press(form, "Add another grant");
  await page.keyboard.type("repots\n");
  const second = form.getByRole("group", { name: "Grant" }).last();
  assert.match(await faultOf(second, "App"), /names no app of this tenant/);
  await fill(second, { App: "reports" });
  await press(form, "Add caller");
  await see(panel, "reports");
  await press(panel, "Issue a key");
  await press(form, "Issue key");

  const key = await copied(page, "Copy the key");
  assert.match(key, /^stb_\S{48}$/);
  const command = await copied(page, "Copy the command");
  assert.ok((await run(command)).access_token);
  await press(form, "Done");
  await see(panel, "expires in 90 days");
  assert.ok(!(await traces(page)).includes(key));

  await panel.getByRole("button", { name: "Delete the key" }).click();
  await press(form, "Delete");
  await see(panel, "It has no key.");
  await press(panel, "Delete the caller");
  await press(form, "Delete");
  await see(page, "0 callers");
});

inBrowser(
  "the call keeps to its grant and the page's prefix, and needs no clipboard API",
  async (page) => {
    const tenant = await Tenant.create();
    await tenant.working("ledger");
    const path = "/v1/echo/o'neil$(exit)[é]&`x`";
    const grant = { app: "ledger", actions: ["proxy"], methods: ["POST"], path_prefixes: [path] };
    await admin("POST", `${tenant.path}/callers`, { name: "billing", grants: [grant] });
    const { panel, form } = dialogs(page);
    // As on plain HTTP anywhere but on loopback.
    await page.addInitScript(() => delete Navigator.prototype.clipboard);
    await page.goto(`${frontUrl}/it's/status/#/callers`);
    await page.keyboard.type(`${await tenant.admin()}\n`);

    await rowOf(page, "billing").getByRole("link").click();
    await press(panel, "Issue a key");
    await press(form, "Issue key");

    assert.equal((await run(await copied(page, "Copy the command"))).items[0].name, "ledger");
    await field(form, "A first call").selectOption("Call ledger through the proxy");
    await see(form, "This call can change data at SEI.");
    const echo = await run(await copied(page, "Copy the command"));
    assert.deepEqual([echo.method, decodeURIComponent(echo.path)], ["POST", path]);
  },
);

inBrowser(
  "changing a grant keeps all else, also what another admin changed meanwhile",
  async (page) => {
    const tenant = await Tenant.create();
    for (const app of ["ledger", "reports", "spare"]) await tenant.register(app);
    const { name } = tenant;
    await admin("POST", "/issuers", {
      name,
      issuer: `https://${name}.invalid`,
      audience: name,
      jwks: await keySet(),
    });
    const identities = [{ issuer: name, subject: "billing" }];
    const ledger = { app: "ledger", actions: ["proxy"], path_prefixes: ["/v1"], max_per_second: 5 };
    const reports = { app: "reports", actions: ["proxy"], methods: ["GET"], max_concurrent: 2 };
    const path = `${tenant.path}/callers/billing`;
    await admin("POST", `${tenant.path}/callers`, {
      name: "billing",
      grants: [ledger],
      identities,
    });
    const { panel, form } = dialogs(page);
    await signIn(page, await tenant.admin(), `#/callers/${name}/billing`);

    await press(panel, "Change the grant for ledger");
    await field(form, "GET").check();
    await admin("PATCH", path, { grants: [{ ...ledger, max_per_second: 7 }, reports] });
    await press(form, "Save");
    await see(form, "This caller was changed after you opened this form.");
    await see(form, "Now: proxy · /v1 · 7 a second");
    await press(form, "Save");
    await see(panel, "proxy · GET · /v1 · 7 a second");
    await press(panel, "Add a grant");
    await fill(form, { App: "spare" });
    await press(form, "Add grant");
    await see(panel, "spare");

    const changed = { ...ledger, methods: ["GET"], max_per_second: 7 };
    const caller = await admin("GET", path);
    assert.deepEqual(caller.grants, [changed, reports, { app: "spare", actions: ["token"] }]);
    assert.deepEqual(caller.identities, identities);
    await press(panel, "Remove the grant for spare");
    await press(form, "Remove");
    await form.waitFor({ state: "detached" });
    assert.deepEqual((await admin("GET", path)).grants, [changed, reports]);
  },
);

async function keySet() {
  const { publicKey } = await crypto.subtle.generateKey(
    { name: "ECDSA", namedCurve: "P-256" },
    true,
    ["sign"],
  );
  return { keys: [await crypto.subtle.exportKey("jwk", publicKey)] };
}
