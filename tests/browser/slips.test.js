// Slips of the hand on the status page: a key that is held, a double press, a link over a form.

import assert from "node:assert/strict";
import { dialogs, faultOf, field, fill, focused, inBrowser } from "./browser.js";
import { press, see, signIn } from "./browser.js";
import { Tenant, admin } from "./dev.js";

const AGAIN = "Send the refused credentials again";

/** SEI knows neither app's password. `sent` counts the changes that the page has asked for. */
async function openLedger(page) {
  const tenant = await Tenant.create();
  for (const app of ["ledger", "reports"]) await tenant.register(app);
  // Counted in the page, so that no request can still be on its way to the test.
  await page.addInitScript(() => {
    const real = fetch;
    window.changes = 0;
    window.fetch = (url, options) => {
      if (/POST|PATCH|DELETE/.test(options?.method)) window.changes++;
      return real(url, options);
    };
  });
  await signIn(page, await tenant.admin(), `#${tenant.name}/ledger`);
  return { tenant, sent: () => page.evaluate(() => window.changes), ...dialogs(page) };
}

inBrowser("a refused password goes again only when the reader says so", async (page) => {
  const { sent, panel, form } = await openLedger(page);
  await press(panel, "New password");
  await field(form, "New password").fill("a typo");
  await page.keyboard.press("Enter");
  await faultOf(form, "New password");

  await page.keyboard.press("Enter");
  await page.keyboard.press("Enter");
  await fill(form, { "New password": "another" });
  assert.ok(await field(form, AGAIN).isHidden());
  await fill(form, { "New password": "a typo" });
  await press(form, "Try and save");
  assert.equal(await sent(), 1);
  assert.match(await faultOf(form, "New password"), /credentials_rejected/);

  assert.equal(await focused(page), AGAIN);
  await page.keyboard.press("Space");
  await page.keyboard.press("Enter");
  await faultOf(form, "New password");
  await page.keyboard.press("Enter");
  assert.equal(await sent(), 2);
});

inBrowser("a held Enter confirms nothing, and a refused Verify is not repeated", async (page) => {
  const { sent, panel, form } = await openLedger(page);
  await panel.getByRole("button", { name: "Verify" }).focus();

  await page.keyboard.down("Enter");
  await form.waitFor();
  await page.keyboard.down("Enter");
  await page.keyboard.up("Enter");
  assert.equal(await sent(), 0);

  await page.keyboard.press("Enter");
  await see(form, "credentials_rejected");
  await page.keyboard.press("Enter");
  assert.equal(await sent(), 1);
});

inBrowser("neither a second Enter nor a double click passes over a conflict", async (page) => {
  const { tenant, sent, panel, form } = await openLedger(page);
  await press(panel, "Delete");
  await form.waitFor();
  await admin("PATCH", `${tenant.path}/apps/ledger`, { description: "Keep this" });
  const confirm = form.getByRole("button", { name: "Delete" });
  await confirm.press("Enter");
  await see(form, "was changed after");

  await page.keyboard.press("Enter");
  await confirm.hover();
  await page.mouse.down({ clickCount: 2 });
  await page.mouse.up({ clickCount: 2 });

  assert.equal(await sent(), 1);
});

inBrowser("a link closes an untouched form, and waits for one that is begun", async (page) => {
  const { tenant, panel, form } = await openLedger(page);
  const title = panel.locator("#detail-title");
  const follow = (app) => page.goto(`/status/#${tenant.name}/${app}`);

  await press(panel, "New password");
  await form.waitFor();
  await follow("reports");
  await see(title, "reports");
  assert.equal(await form.count(), 0);

  await press(panel, "New password");
  await fill(form, { "New password": "of reports" });
  await follow("ledger");
  await see(form, "The link that you followed waits");
  assert.match(await title.innerText(), /reports/);
  await press(form, "Cancel");
  await see(title, "ledger");

  await press(panel, "Close");
  await press(page, "Register an app");
  await fill(form, { Name: "begun" });
  await follow("reports");
  await see(form, "The link that you followed waits");
  assert.ok(await panel.isHidden());
  await page.keyboard.press("Escape");
  await see(title, "reports");
});
