// Rights on the status page: those that a reader lacks, loses, or gets back by signing in again.

import assert from "node:assert/strict";
import { after } from "node:test";
import { dialogs, field, hurry, inBrowser, origins } from "./browser.js";
import { press, rowOf, see, signIn, traces } from "./browser.js";
import { Tenant, admin, eventually } from "./dev.js";
import { Issuer } from "./issuer.js";

const issuer = await Issuer.start();
origins.add(issuer.url);
after(() => issuer.stop());

async function signOn(page, user) {
  const opening = page.context().waitForEvent("page");
  await press(page, `Sign in with ${issuer.name}`);
  const popup = await opening;
  await popup.getByLabel("User").fill(user);
  // The pop-up closes itself, perhaps before a click would have returned.
  await popup
    .getByRole("button", { name: "Log in" })
    .evaluate((button) => setTimeout(() => button.click()));
}

async function typeNewPassword(page) {
  const { panel, form } = dialogs(page);
  await press(panel, "New password");
  await field(form, "New password").fill("the-password");
}

/** An admin has typed a password, and then their key is deleted. */
async function loseKeyInForm(page) {
  const tenant = await Tenant.create();
  await tenant.working("ledger");
  await signIn(page, await tenant.admin(), `#${tenant.name}/ledger`);
  await typeNewPassword(page);
  const keys = `/operators/${tenant.name}-admin/keys`;
  await admin("DELETE", `${keys}/${(await admin("GET", keys)).items[0].id}`);
  const lapse = page.getByRole("dialog", { name: "Your session has run out" });
  const enter = async (key) => {
    await field(lapse, "API key or JWT").fill(key);
    await press(lapse, "Sign in");
  };
  return { tenant, lapse, enter };
}

inBrowser(
  "a change that meets a 401 goes through once its admin has signed in again",
  async (page) => {
    await page.route(
      "**/credentials",
      (route) => route.fulfill({ status: 401, json: { detail: "No." } }),
      { times: 1 },
    );
    const tenant = await Tenant.create();
    await tenant.working("ledger");
    await signIn(page, await tenant.admin(), `#${tenant.name}/ledger`);
    await typeNewPassword(page);

    await page.keyboard.press("Enter");
    await see(page, "Your session has run out");
    await page.keyboard.type(`${await tenant.keyOf()}\n`);

    await see(dialogs(page).panel, "Version 2");
  },
);

inBrowser("a deleted key, Escape and a wrong key lose no half-filled form", async (page) => {
  const { tenant, lapse, enter } = await loseKeyInForm(page);
  const { panel, form } = dialogs(page);

  await eventuallyLapses(page, lapse);
  for (let presses = 0; presses < 3; presses++) await page.keyboard.press("Escape");
  await enter("not-a-key");
  await see(lapse.getByRole("alert"), /key/);
  await enter(await tenant.keyOf());
  await lapse.waitFor({ state: "hidden" });

  assert.equal(await field(form, "New password").inputValue(), "the-password");
  await page.keyboard.press("Enter");
  await see(panel, "Version 2");
});

async function eventuallyLapses(page, lapse) {
  await eventually(() => hurry(page).then(() => lapse.isVisible()));
}

inBrowser("someone else who signs in finds nothing of the reader before", async (page) => {
  const { lapse, enter } = await loseKeyInForm(page);
  await eventuallyLapses(page, lapse);

  await enter(await (await Tenant.create()).admin());

  await see(page, "No apps yet");
  assert.doesNotMatch(await traces(page), /ledger|the-password/);
});

inBrowser("signing out in place of signing in again leaves nothing", async (page) => {
  const { lapse } = await loseKeyInForm(page);
  await eventuallyLapses(page, lapse);

  await press(lapse, "Sign out");

  await see(page, "A viewer sees the status.");
  assert.doesNotMatch(await traces(page), /ledger|the-password/);
});

inBrowser("a JWT that runs out is renewed by single sign-on over the form", async (page) => {
  const tenant = await Tenant.create();
  await tenant.working("ledger");
  const user = await issuer.user(tenant, "admin");
  await page.clock.install();
  await page.goto(`/status/#${tenant.name}/ledger`);
  await signOn(page, user);
  await typeNewPassword(page);

  // The broker would say that the JWT has its whole life left, so only the page's clock can tell.
  await page.route("**/admin/me", (route) => route.abort());
  await page.clock.fastForward("10:05");
  await see(page, "Your session has run out");
  await page.unrouteAll();
  // The issuer still knows the person, so it asks nothing.
  await press(page, `Sign in with ${issuer.name}`);
  await press(dialogs(page).form, "Try and save");

  await see(dialogs(page).panel, "Version 2");
  await page.getByRole("link", { name: "Audit trail of this app" }).click();
  await see(rowOf(page, "Credentials replaced").getByRole("link"), `${user}@bank.example`);
});

inBrowser("a reader has controls only in the tenants that they may change", async (page) => {
  const [own, watched] = [await Tenant.create(), await Tenant.create()];
  for (const tenant of [own, watched]) {
    await tenant.register("ledger");
    await (
      await tenant.reader("ledger", "billing")
    )();
  }
  const user = await issuer.user(own, "admin");
  await admin("PATCH", `/operators/${watched.name}`, {
    identities: [{ issuer: issuer.name, subject: user }],
  });
  const { panel, form } = dialogs(page);
  const buttonsAt = async (address, scope, text) => {
    await page.goto(`/status/${address}`);
    await see(scope, text);
    return (await scope.getByRole("button").allInnerTexts()).filter(Boolean);
  };
  await page.goto("/status/");
  await signOn(page, user);

  const mend = await buttonsAt("#", page.locator("#concerns"), watched.name);
  assert.deepEqual(mend, ["Enter the new password"]);
  await press(page, "Register an app");
  await field(form, "Tenant").waitFor();
  assert.deepEqual(await field(form, "Tenant").locator("option").allInnerTexts(), [own.name]);
  await press(form, "Cancel");
  assert.deepEqual(await buttonsAt(`#${watched.name}/ledger`, panel, "Usage"), [
    "24 hours",
    "7 days",
    "30 days",
  ]);
  assert.deepEqual(
    await buttonsAt(`#/callers/${watched.name}`, page.locator("main"), "1 caller"),
    [],
  );
  assert.deepEqual(await buttonsAt(`#/callers/${watched.name}/billing`, panel, "Grants"), []);
  assert.ok((await buttonsAt(`#${own.name}/ledger`, panel, "Actions")).includes("Disable"));
});

inBrowser(
  "an admin who becomes a viewer is refused the change, and stays signed in",
  async (page) => {
    const tenant = await Tenant.create();
    await tenant.working("ledger");
    const key = await tenant.admin();
    const { panel, form } = dialogs(page);
    await signIn(page, key, `#${tenant.name}/ledger`);
    await typeNewPassword(page);

    await admin("PATCH", `/operators/${tenant.name}-admin`, { role: "viewer" });
    await eventually(() => hurry(page).then(() => panel.getByText("Actions").isHidden()));
    await press(form, "Try and save");

    await see(form, "Only an admin of the tenant may do this.");
    await press(form, "Cancel");
    await press(panel, "Close");
    await see(rowOf(page, "ledger"), "Idle");
    assert.equal(await page.getByRole("button", { name: "Register an app" }).count(), 0);
  },
);
