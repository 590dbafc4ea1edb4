// Swagger UI as a console, with the keys that `dev` prints.

import assert from "node:assert/strict";
import { inBrowser } from "./browser.js";
import { dev, sandbox } from "./dev.js";

async function authorize(page, key) {
  await page.goto("/docs/");
  await page.getByRole("button", { name: "Authorize", exact: true }).click();
  const form = page.locator(".modal-ux .auth-container", { hasText: "Bearer" }).first();
  await form.getByRole("textbox").fill(key);
  await form.getByRole("button", { name: "Apply credentials" }).click();
  await form.getByRole("button", { name: "Close" }).click();
}

/** Runs a GET with its examples as they stand, and returns the answer that the page shows. */
async function tryOut(page, path) {
  const operation = page.locator(`.opblock-get:has([data-path="${path}"])`);
  await operation.locator(".opblock-summary-control").click();
  await operation.getByRole("button", { name: "Try it out" }).click();
  await operation.getByRole("button", { name: "Execute" }).click();
  const answer = operation.locator(".live-responses-table tbody");
  assert.equal(await answer.locator(".response-col_status").innerText(), "200");
  return JSON.parse(await answer.locator(".highlight-code code").innerText());
}

inBrowser("monitoring comes first, and deletions come last in each group", async (page) => {
  await page.goto("/docs/");
  const groups = page.locator(".opblock-tag-section");

  assert.match(await groups.first().locator(".opblock-tag").innerText(), /^Monitoring/);
  assert.equal(await page.locator("[data-path]").first().getAttribute("data-path"), "/admin/status");
  for (const name of ["Apps", "Callers", "Platform"]) {
    const group = groups.filter({ has: page.locator(`[data-tag="${name}"]`) });
    const methods = await group.locator(".opblock-summary-method").allInnerTexts();
    assert.match(methods.join(" "), /^((GET|POST|PATCH) )+(DELETE ?)+$/);
  }
});

inBrowser("a caller gets a live token with Try it out", async (page) => {
  await authorize(page, dev.callerKey);

  const { access_token } = await tryOut(page, "/tokens/{app}");

  assert.equal((await sandbox("POST", "/tokens/inspect", { token: access_token })).alive, true);
});

inBrowser("a viewer finds the failing app, its cause and the next step", async (page) => {
  await authorize(page, dev.viewerKey);

  const { attention } = await tryOut(page, "/admin/status");

  assert.equal(attention[0].target, "app/demo-wrong-password");
  assert.equal(attention[0].cause, "credentials_rejected");
  assert.match(attention[0].hint, /password/);
});

inBrowser("the introduction leads to the status page", async (page) => {
  await page.goto("/docs/");
  const opening = page.context().waitForEvent("page");

  await page.getByRole("link", { name: "status page" }).click();

  await (await opening).getByRole("button", { name: "Sign in" }).waitFor();
});
