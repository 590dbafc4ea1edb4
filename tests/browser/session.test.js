// Signing in and out of the status page, and what it says when it cannot refresh.

import assert from "node:assert/strict";
import { hurry, inBrowser, rowOf, see, signIn, traces } from "./browser.js";
import { dev } from "./dev.js";

const signedOut = (page) => page.getByRole("button", { name: "Sign in" }).waitFor();

inBrowser("the key is in memory alone, and goes on signing out or reloading", async (page) => {
  // As an earlier release left it.
  await page.addInitScript(
    (key) => sessionStorage.setItem("sei-token-broker.key", key),
    dev.viewerKey,
  );
  await signIn(page, ` Bearer ${dev.viewerKey} `);
  await see(page, "demo-wrong-password");
  assert.ok(!(await traces(page)).includes(dev.viewerKey));

  await page.getByRole("button", { name: "Sign out" }).click();
  await signedOut(page);
  assert.doesNotMatch(await traces(page), /demo-/);

  await signIn(page, dev.viewerKey);
  await see(page, "demo-wrong-password");
  await page.reload();
  await signedOut(page);
});

inBrowser("leaving the page signs out, so that Back finds nothing", async (page) => {
  await signIn(page, dev.viewerKey, "#demo/investors");
  await see(page, "Recent mints");

  // Playwright turns off the cache that keeps a page alive for Back, so leaving is only announced.
  await page.evaluate(() => dispatchEvent(new Event("pagehide")));

  await signedOut(page);
  assert.doesNotMatch(await traces(page), /demo-|Recent mints/);
});

inBrowser("a key that is wrong, or a caller's, is refused with the reason", async (page) => {
  for (const [key, reason] of [
    [dev.callerKey, /for operators/],
    ["not-a-key", /key/],
    ["“pasted”", /Copy it again/],
  ]) {
    await signIn(page, key);
    await see(page.locator("#refusal"), reason);
    assert.ok(!(await traces(page)).includes(key));
  }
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
  await page.unrouteAll();
  await page.getByRole("button", { name: "Try now" }).click();
  await see(page, "demo-wrong-password");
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

inBrowser(
  "each kind of trouble is worded as what it is, also one that is unknown",
  async (page) => {
    const item = (kind, tenant, target, more) => ({
      kind,
      tenant,
      target,
      summary: "So.",
      hint: "Do.",
      ...more,
    });
    const attention = [
      item("issuer_failing", null, "issuer/entra", { since: new Date().toISOString() }),
      item("calls_failing", "demo", "app/investors", { calls: 1200, failures: 900 }),
      item("moon_is_full", null, "sky"),
    ];
    await page.route("**/admin/status", async (route) => {
      const json = await (await route.fetch()).json();
      const apps = { ...json.apps, paused: 0, failing: 0 };
      await route.fulfill({ json: { ...json, apps, attention, attention_total: 3 } });
    });
    await signIn(page, dev.viewerKey);

    await see(page.locator("#banner"), "Most calls of 1 app fail");
    await see(
      page.locator("#banner"),
      "The keys of 1 issuer cannot be loaded. 1 other thing needs attention.",
    );
    const listed = await page.locator("#concerns").innerText();
    assert.match(listed, /issuer entra.*900 of 1,200 recent calls.*Moon is full/s);
    assert.doesNotMatch(
      listed + (await page.locator("#banner").innerText()),
      /certificate|Expire|undefined/,
    );
    await page.unrouteAll({ behavior: "ignoreErrors" });
  },
);
