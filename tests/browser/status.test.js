// What the status page shows.

import assert from "node:assert/strict";
import { hurry, inBrowser, rowOf, see, signIn } from "./browser.js";
import { Tenant, admin, dev } from "./dev.js";

inBrowser("the demonstration shows a paused app and an expiring certificate", async (page) => {
  await signIn(page, dev.viewerKey);

  await see(page.locator("#banner"), /cannot get new tokens/);
  const worst = page.locator(".concern").first();
  await see(worst, "demo-wrong-password");
  await see(worst, /Next step: Check the AppKey/);
  await page.getByRole("searchbox").fill("demonstration");
  await see(rowOf(page, "demo-expiring-certificate"), "Expires in 12 days");
  await see(rowOf(page, "investors"), /\d+ min left/);
  assert.deepEqual(await page.locator("tbody .pill").allInnerTexts(), ["Paused", "Ready", "Ready"]);
});

inBrowser("an app turns to paused, with no reload, when the sandbox refuses it", async (page) => {
  const tenant = await Tenant.create();
  await tenant.register("ledger");
  await tenant.setPassword("ledger");
  const read = await tenant.reader("ledger", "billing");
  await read();
  await signIn(page, tenant.viewerKey);
  await see(rowOf(page, "ledger"), "Ready");
  await see(page.locator("#banner"), "All is well");

  await tenant.setPassword("ledger", "changed-at-sei");
  await admin("POST", `${tenant.path}/apps/ledger/revoke`);
  const refusal = await read();

  await see(rowOf(page, "ledger"), "Paused");
  await see(page.locator("#banner"), "1 app cannot get new tokens");
  await rowOf(page, "ledger").getByRole("link").click();
  const detail = page.getByRole("dialog");
  await see(detail, refusal.hint);
  await see(detail, refusal.upstream.tracking_id);
  await see(detail, /billing.*New token/);
  await see(detail, "Failed: credentials_rejected");
  await see(detail, /Minted in \d/);
  const left = (dot) => detail.locator(dot).evaluate(({ style }) => parseFloat(style.left));
  assert.ok((await left(".dot.good")) < (await left(".dot.bad")));
});

inBrowser("the bar of a token's life runs down with the clock", async (page) => {
  const tenant = await Tenant.create();
  await tenant.register("ledger");
  await tenant.setPassword("ledger");
  await (await tenant.reader("ledger"))();
  // An hour wrong, which the page must correct by the broker's clock.
  await page.clock.install({ time: Date.now() + 3_600_000 });
  await signIn(page, tenant.viewerKey);
  await see(rowOf(page, "ledger"), /(2\d|30) min left/);
  const share = () => page.locator(".fill").evaluate((fill) => parseFloat(fill.style.width));
  const before = await share();

  // A refresh would set the clock right again.
  await page.route("**/admin/**", (route) => route.abort());
  await hurry(page);
  await see(page, "Out of date");
  await page.clock.fastForward("15:00");

  await see(rowOf(page, "ledger"), /\b1?\d min left/);
  assert.ok(before - (await share()) > 45);
});

inBrowser("a tenant with no apps is told how to add one", async (page) => {
  await signIn(page, (await Tenant.create()).viewerKey);

  await see(page, "No apps yet");
  assert.equal(await page.getByRole("table").count(), 0);
});

inBrowser("a description that looks like markup stays text", async (page) => {
  const tenant = await Tenant.create();
  const description = `<img src="icon.svg" class="planted"> <b>bold</b> &amp; "quoted"`;
  await tenant.register("ledger", { description });
  await signIn(page, tenant.viewerKey, `#${tenant.name}/ledger`);

  await see(page.getByRole("dialog"), description);
  assert.equal(await page.locator(".description").textContent(), description);
  assert.equal(await page.locator(".planted, b").count(), 0);
});

inBrowser("a link to an app that is not there says so", async (page) => {
  await signIn(page, dev.viewerKey, "#demo/gone");

  await see(page.getByRole("dialog"), "There is no such app");
});

inBrowser("over 1,000 apps are all searched, and drawn a page at a time", async (page) => {
  const tenant = await Tenant.create();
  const names = Array.from({ length: 1010 }, (_, n) => `app-${String(n).padStart(4, "0")}`);
  const register = async () => {
    while (names.length > 0) await tenant.register(names.pop());
  };
  await Promise.all(Array.from({ length: 8 }, register));
  await (await tenant.reader("app-1005"))();
  await signIn(page, tenant.viewerKey);
  const listed = () => page.locator("tbody a").allInnerTexts();

  await see(page, "1–50 of 1,010 apps");
  assert.equal((await listed()).length, 50);
  assert.match((await listed())[0], /app-1005/);
  await page.getByRole("button", { name: "Next" }).click();
  assert.match((await listed())[0], /app-0049/);

  await page.getByRole("searchbox").fill("APP-100");
  assert.equal((await listed()).length, 10);
  await page.getByRole("button", { name: "Paused 1" }).click();
  assert.deepEqual(await listed(), [`${tenant.name} / app-1005`]);
  await page.getByRole("searchbox").fill("nothing like it");
  await see(page, "No app matches");
  await page.getByRole("button", { name: "Show all apps" }).click();
  await see(page, "1–50 of 1,010 apps");
});
