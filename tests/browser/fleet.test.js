// The status page with 10,000 apps. The test answers the list, which later tests would have to load.

import assert from "node:assert/strict";
import { dialogs, field, fill, inBrowser, press, rowOf, see, signIn } from "./browser.js";
import { Tenant } from "./dev.js";

inBrowser(
  "among 10,000 apps one is mended before the list is in, then found and granted",
  async (page) => {
    const tenant = await Tenant.create();
    await tenant.working("app-9999");
    const real = await tenant.app("app-9999");
    let release;
    const held = new Promise((resolve) => (release = resolve));
    await page.route("**/admin/apps?*", async (route) => {
      await held;
      const first = Number(new URL(route.request().url()).searchParams.get("cursor"));
      const items = Array.from({ length: 1000 }, (_, n) => ({ ...real, name: `app-${first + n}` }));
      await route.fulfill({
        json: { items, next_cursor: first < 9000 ? `${first + 1000}` : null },
      });
    });
    const { panel, form } = dialogs(page);
    await signIn(page, await tenant.admin(), `#${tenant.name}/app-9999`);

    await press(panel, "New password");
    await page.keyboard.type("the-password\n");
    await see(panel, "Ready");
    release();
    await press(panel, "Close");
    await see(page, "1–50 of 10,000 apps");
    await page.getByRole("searchbox").fill("9999");
    await rowOf(page, "app-9999").getByRole("link").click();
    await press(panel, "Add a caller");
    await fill(form, { Name: "billing", App: "app-" });

    assert.equal(await form.locator("option").count(), 20);
    assert.ok((await page.locator("*").count()) < 1000);
    await field(form, "App").fill("9999");
    assert.deepEqual(await form.locator("option").allTextContents(), ["app-9999"]);
    await field(form, "App").fill("app-9999");
    await press(form, "Add caller");
    await see(panel, "Issue a key");
    await page.unrouteAll({ behavior: "ignoreErrors" });
  },
);
