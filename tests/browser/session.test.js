// Signing in and out of the status page, and what it says when it cannot refresh.

import assert from "node:assert/strict";
import { hurry, inBrowser, rowOf, see, signIn } from "./browser.js";
import { Tenant, admin, dev } from "./dev.js";

const signedOut = (page) => page.getByRole("button", { name: "Sign in" }).waitFor();
const stored = (page) => page.evaluate(() => Object.values(sessionStorage));

inBrowser("the key outlasts a reload, stays in its tab, and goes on signing out", async (page) => {
  await signIn(page, ` Bearer ${dev.viewerKey} `);
  await see(page, "demo-wrong-password");
  await page.reload();
  await see(page, "demo-wrong-password");

  assert.deepEqual(await stored(page), [dev.viewerKey]);
  assert.deepEqual(await page.context().storageState(), { cookies: [], origins: [] });
  assert.equal(page.url(), `${dev.url}/status/`);
  const otherTab = await page.context().newPage();
  await otherTab.goto("/status/");
  await signedOut(otherTab);

  await page.getByRole("button", { name: "Sign out" }).click();
  await signedOut(page);
  assert.deepEqual(await stored(page), []);
  assert.doesNotMatch(await page.content(), /demo-/);
});

inBrowser("a key that is wrong, or a caller's, is refused with the reason", async (page) => {
  for (const [key, reason] of [
    [dev.callerKey, /for operators/],
    ["not-a-key", /key/],
    ["“pasted”", /Copy it again/],
  ]) {
    await signIn(page, key);
    await see(page.locator("#refusal"), reason);
    assert.deepEqual(await stored(page), []);
  }
});

inBrowser("a viewer who is deleted is signed out", async (page) => {
  const tenant = await Tenant.create();
  await tenant.register("ledger");
  await signIn(page, tenant.viewerKey, `#${tenant.name}/ledger`);
  await see(page.getByRole("dialog"), "Recent mints");

  await admin("DELETE", `/operators/${tenant.name}`);
  await hurry(page);

  await signedOut(page);
  assert.doesNotMatch(await page.content(), /ledger/);
});

inBrowser("without the broker it keeps the last data, says so, and recovers", async (page) => {
  await signIn(page, dev.viewerKey);
  await see(page, "Updated");

  await page.context().setOffline(true);
  await hurry(page);
  await see(page, "Out of date. The broker is not answering.");
  await see(page.locator("#banner"), "Last known");
  await see(rowOf(page, "demo-wrong-password"), "Paused");

  await page.context().setOffline(false);
  await hurry(page);
  await page.locator("#stale").waitFor({ state: "hidden" });
  assert.doesNotMatch(await page.locator("#banner").innerText(), /Last known/);
});

inBrowser("a load balancer's error page is not taken for a wrong key", async (page) => {
  await page.route("**/admin/**", (route) => route.fulfill({ status: 502, body: "<h1>Oops</h1>" }));
  await signIn(page, dev.viewerKey);

  await see(page, "HTTP 502");
  await see(page.locator("#banner"), "The status is unknown");
  assert.deepEqual(await stored(page), [dev.viewerKey]);
});

inBrowser("while Postgres is down it says so, and that the apps are out of date", async (page) => {
  await signIn(page, dev.viewerKey);
  await see(page, "Updated");

  // The other tests need `dev`'s Postgres. The Rust tests pin this answer in a real outage.
  await page.route("**/admin/status", async (route) => {
    const json = await (await route.fetch()).json();
    const postgres = { up: false, hint: "Check Postgres." };
    Object.assign(json, { postgres, apps: null, attention: null, attention_total: null });
    await route.fulfill({ json });
  });
  await hurry(page);

  await page.getByRole("heading", { name: "Postgres is down", exact: true }).waitFor();
  await see(page.locator("#banner"), "Check Postgres.");
  await see(page, "Out of date");
  await see(rowOf(page, "demo-wrong-password"), "Paused");
  await page.unrouteAll({ behavior: "ignoreErrors" });
});

inBrowser("trouble with Vault or the broker's certificate shows in the banner", async (page) => {
  // `dev` has neither. The Rust tests pin these fields with the real things.
  await page.route("**/admin/status", async (route) => {
    const json = await (await route.fetch()).json();
    json.vault = { up: false, hint: "Unseal it." };
    json.listener_certificate = { valid: true, hint: "Replace the files." };
    await route.fulfill({ json });
  });
  await signIn(page, dev.viewerKey);

  for (const words of ["Vault down", "Unseal it.", "own certificate", "Replace the files."]) {
    await see(page.locator("#banner"), words);
  }
  await page.unrouteAll({ behavior: "ignoreErrors" });
});
