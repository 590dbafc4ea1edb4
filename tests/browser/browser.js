// Headless Chromium, with a tab for each test.

import assert from "node:assert/strict";
import { after, test } from "node:test";
import { chromium } from "playwright-core";
import { dev } from "./dev.js";

/** Only a failing test waits this long. */
const DEADLINE = 60_000;

const browser = await chromium.launch({
  executablePath: process.env.CHROMIUM,
  args: [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
  ],
});
after(() => browser.close());

/** The servers that the tests have started. */
export const origins = new Set([dev.url]);

/** A test that also fails on a script error, a breach of the CSP, or a request to anywhere else. */
export function inBrowser(name, body, options = {}) {
  test(name, async () => {
    const context = await browser.newContext({ baseURL: dev.url, ...options });
    context.setDefaultTimeout(DEADLINE);
    const faults = [];
    await context.route(
      (url) => !origins.has(url.origin),
      (route) => {
        faults.push(`a request to ${route.request().url()}`);
        return route.abort();
      },
    );
    context.on("weberror", (error) => faults.push(error.error().stack));
    context.on("console", (message) => {
      if (/Content.Security.Policy|Trusted/.test(message.text())) faults.push(message.text());
    });
    try {
      await body(await context.newPage());
    } finally {
      await context.close();
      assert.deepEqual(faults, []);
    }
  });
}

export async function signIn(page, key, address = "") {
  await page.goto(`/status/${address}`);
  await page.getByLabel("API key or JWT").fill(key);
  await page.keyboard.press("Enter");
}

/** Waits until `text` is visible within `scope`. */
export const see = (scope, text) =>
  scope.getByText(text).filter({ visible: true }).first().waitFor();

export const press = (scope, name) => scope.getByRole("button", { name, exact: true }).click();

export const field = (scope, label) => scope.getByLabel(label, { exact: true });

export async function fill(scope, values) {
  for (const [label, value] of Object.entries(values)) await field(scope, label).fill(value);
}

/** The panel at the side, and the dialog of a task over it. */
export const dialogs = (page) => ({ panel: page.locator("#detail"), form: page.locator(".task") });

/** Waits until a field is marked as wrong, and returns what a screen reader says of it. */
export function faultOf(scope, label) {
  const describe = (control) =>
    control.ariaDescribedByElements.map((element) => element.innerText).join(" ");
  return field(scope, label).and(scope.locator("[aria-invalid=true]")).evaluate(describe);
}

export const focused = (page) =>
  page.evaluate(
    () => document.activeElement.labels?.[0]?.innerText ?? document.activeElement.innerText,
  );

/** All that a later user of the browser could find. */
export const traces = (page) =>
  page.evaluate(() => {
    const typed = [...document.querySelectorAll("input, textarea")].map(({ value }) => value);
    const kept = [{ ...sessionStorage }, { ...localStorage }, document.cookie, history.state];
    return JSON.stringify([document.documentElement.outerHTML, typed, location.href, kept]);
  });

export const rowOf = (page, app) => page.locator("tbody tr", { hasText: app });

/** Saves waiting for the next refresh: the page also makes one when its tab is shown again. */
export const hurry = (page) =>
  page.evaluate(() => document.dispatchEvent(new Event("visibilitychange")));
