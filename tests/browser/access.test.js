// The status page by keyboard, on a phone, and in light and dark.

import assert from "node:assert/strict";
import { focused, hurry, inBrowser, rowOf, see, signIn } from "./browser.js";
import { Tenant, admin, dev } from "./dev.js";

inBrowser("it works by keyboard alone, and a refresh leaves the focus where it was", async (page) => {
  const tenant = await Tenant.create();
  await tenant.register("ledger");
  await tenant.register("other");
  const describe = async (description) => {
    await admin("PATCH", `${tenant.path}/apps/ledger`, { description });
    await hurry(page);
  };
  await page.goto("/status/");
  await page.keyboard.type(`${tenant.viewerKey}\n`);
  await rowOf(page, "other").waitFor();

  await page.keyboard.type("/ledger");
  await page.getByText("1 app", { exact: true }).waitFor();
  // Past the six filters.
  for (let presses = 0; presses < 7; presses++) await page.keyboard.press("Tab");
  await describe("first change");
  await see(rowOf(page, "ledger"), "first change");
  assert.match(await focused(page), /ledger$/);

  await page.keyboard.press("Enter");
  await describe("second change");
  await see(page.getByRole("dialog"), "second change");
  await see(rowOf(page, "ledger"), "second change");
  await page.keyboard.press("Escape");
  await page.waitForURL("/status/");
  assert.equal(await focused(page), `${tenant.name} / ledger`);
});

inBrowser(
  "on a phone nothing scrolls sideways, even with the longest names",
  async (page) => {
    const [tenant, app] = [await Tenant.create("w".repeat(63)), "m".repeat(63)];
    await tenant.register(app, { description: "x".repeat(200) });
    await (await tenant.reader(app, "n".repeat(63)))();
    const overflow = (part) => page.locator(part).evaluate((e) => e.scrollWidth - e.clientWidth);

    await signIn(page, tenant.viewerKey);
    await see(rowOf(page, app), "Paused");
    assert.equal(await overflow("html"), 0);
    await rowOf(page, app).getByRole("link").click();
    await see(page.getByRole("dialog"), "Failed:");
    assert.equal(await overflow("dialog"), 0);
  },
  { viewport: { width: 320, height: 640 } },
);

/** Runs in the page: every visible text with less contrast than WCAG's level AA asks for. */
function faintTexts() {
  const luminance = (colour) => {
    const linear = (c) => (c <= 0.04045 ? c / 12.92 : ((c + 0.055) / 1.055) ** 2.4);
    const [red, green, blue] = colour.match(/[\d.]+/g).map((channel) => linear(channel / 255));
    return 0.2126 * red + 0.7152 * green + 0.0722 * blue;
  };
  const backdrop = (element) => {
    const colour = getComputedStyle(element).backgroundColor;
    return colour === "rgba(0, 0, 0, 0)" ? backdrop(element.parentElement) : colour;
  };
  const contrast = (element) => {
    const pair = [getComputedStyle(element).color, backdrop(element)].map(luminance);
    return (Math.max(...pair) + 0.05) / (Math.min(...pair) + 0.05);
  };
  return [...document.querySelectorAll("body *")]
    .filter((element) => element.checkVisibility() && element.textContent.trim())
    .filter((element) => contrast(element) < 4.5)
    .map((element) => element.outerHTML.slice(0, 100));
}

inBrowser("it follows light and dark, and all text is readable in both", async (page) => {
  await signIn(page, dev.viewerKey, "#demo/demo-wrong-password");
  await see(page.getByRole("dialog"), "Failed:");
  const backgrounds = new Set();

  for (const colorScheme of ["light", "dark"]) {
    await page.emulateMedia({ colorScheme });
    assert.deepEqual(await page.evaluate(faintTexts), []);
    backgrounds.add(await page.evaluate(() => getComputedStyle(document.body).backgroundColor));
  }

  assert.equal(backgrounds.size, 2);
});
