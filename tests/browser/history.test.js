// What has happened, on the status page: the audit trail, and an app's usage.

import assert from "node:assert/strict";
import { dialogs, faultOf, field, fill, inBrowser, press, rowOf, see, signIn } from "./browser.js";
import { Tenant, admin, dev, eventually } from "./dev.js";

inBrowser(
  "the audit trail is paged and filtered, and its text stays text",
  async (page) => {
    const tenant = await Tenant.create();
    await tenant.register("ledger");
    const markup = '<img src="icon.svg" class="planted">';
    for (let n = 1; n <= 55; n++) {
      await admin("PATCH", `${tenant.path}/apps/ledger`, { description: `${markup} ${n}` });
    }
    const search = async (values, outcome) => {
      await fill(page, values);
      await press(page, "Search");
      await see(page.getByRole("status"), outcome);
    };
    await signIn(page, tenant.viewerKey, `#${tenant.name}/ledger`);

    await page.getByRole("link", { name: "Audit trail of this app" }).click();
    await see(page, "Page 1: 50 events");
    await page.locator(".trail summary").first().click();
    await see(page, /planted\\"> 55/);
    assert.equal(await page.locator(".planted").count(), 0);
    await press(page, "Older");
    await see(page, "Page 2: 6 events");
    await press(page, "Newer");
    await see(page, "Page 1: 50 events");

    await field(page, "Action").selectOption("App created");
    await search({}, /^1 event/);
    await page.getByText("More filters").click();
    // The browser's zone is five hours behind.
    const local = (hours) =>
      new Date(Date.now() + (hours - 5) * 3_600_000).toISOString().slice(0, 16);
    await search({ From: local(1) }, "No event matches");
    await search({ From: local(-1), "Client address": "127.0.0.1" }, /^1 event/);
    await search({ "Request id": "nonsense" }, "The search failed");
    assert.match(await faultOf(page, "Request id"), /must be/);
    await page.goBack();
    await see(rowOf(page, "App created"), "127.0.0.1");
    await fill(page, { Actor: tenant.viewerKey });
    await press(page, "Search");
    assert.match(await faultOf(page, "Actor"), /That is a secret/);
    assert.ok(!page.url().includes(tenant.viewerKey));
    await press(page, "Clear");
    await see(page, "Page 1: 50 events");
    assert.equal(await field(page, "Target").inputValue(), "");
  },
  { timezoneId: "America/Bogota" },
);

inBrowser("a link's filters that cannot be used are named", async (page) => {
  const query = "action=app_delete&since=yesterday&tenant=demo&tennant=x&actor=";
  await signIn(page, dev.viewerKey, `#/audit?${query}`);

  await see(page.getByRole("alert"), /Ignored.*: action, since, tennant\.$/);
  await press(page, "Search");
  await page.getByText("Ignored in the link").waitFor({ state: "hidden" });
});

inBrowser("every action that the API records can be searched for", async (page) => {
  const { components } = await (await fetch(`${dev.url}/openapi.json`)).json();
  await signIn(page, dev.viewerKey, "#/audit");

  const offered = await field(page, "Action").evaluate(({ options }) =>
    [...options].map(({ value }) => value),
  );

  assert.deepEqual(offered, ["", ...components.schemas.AuditAction.enum.sort()]);
});

inBrowser(
  "usage is a chart, a table and a sum for each caller, and failing calls show",
  async (page) => {
    const tenant = await Tenant.create();
    await tenant.working("ledger");
    const read = await tenant.reader("ledger", "billing");
    const call = await tenant.proxier("ledger", "reports");
    for (let n = 0; n < 3; n++) await read();
    for (let n = 0; n < 12; n++) await call(n < 2 ? "/ping" : "/v1/status/500");
    const usage = () => admin("GET", `/usage?tenant=${tenant.name}&group_by=app`);
    await eventually(async () => (await usage()).items[0]?.proxy_calls === 12);
    await eventually(async () => (await tenant.app("ledger")).status.calls_failing);
    const { panel } = dialogs(page);

    await signIn(page, tenant.viewerKey, `#${tenant.name}/ledger`);

    const totals = "Token reads: 3. Proxied calls: 12. Failures: 10.";
    await panel.getByRole("img", { name: `Usage for each hour. ${totals}` }).waitFor();
    const byCaller = await panel.locator(".counts tbody").first().innerText();
    assert.equal(byCaller.trim(), "reports\t0\t12\t10\nbilling\t3\t0\t0");
    await see(panel, "10 of 12 recent calls");
    await see(page.locator("#banner"), "Most calls of 1 app fail");
    await see(rowOf(page, `${tenant.name} / ledger`), "Calls fail");
    await press(panel, "30 days");
    await panel.getByRole("img", { name: `Usage for each day. ${totals}` }).waitFor();
  },
);

inBrowser(
  "each hour's bar has its place and its height, and quiet hours are gaps",
  async (page) => {
    // The broker's clock cannot be turned back, so the hours before are the test's.
    await page.route(/usage.*group_by=hour/, (route) => {
      const since = Date.parse(new URL(route.request().url()).searchParams.get("since"));
      const row = (hours, token_reads) => {
        const hour = new Date(since + hours * 3_600_000);
        return { hour, token_reads, proxy_calls: 0, failures: 0 };
      };
      return route.fulfill({ json: { items: [row(20, 1000), row(2, 500)] } });
    });
    const { panel } = dialogs(page);
    await signIn(page, dev.viewerKey, "#demo/investors");

    await panel.getByText("The chart as a table").click();

    const shape = (bars) => bars.map((bar) => [Math.floor(bar.getBBox().x), bar.getBBox().height]);
    assert.deepEqual(await panel.locator("rect.token_reads").evaluateAll(shape), [
      [2, 56],
      [20, 112],
    ]);
    assert.deepEqual(await panel.locator("details td:nth-child(2)").allInnerTexts(), [
      "1,000",
      "500",
    ]);
  },
);
