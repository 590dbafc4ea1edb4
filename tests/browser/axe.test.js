// Every view and form of the status page under axe-core: light and dark, wide and on a phone.
// SCREENSHOTS names a folder for a picture of each.

import assert from "node:assert/strict";
import axe from "axe-core";
import { dialogs, field, fill, hurry, inBrowser, press, see } from "./browser.js";
import { Tenant, admin, eventually } from "./dev.js";

const LOOKS = [
  ["light", { width: 1200, height: 900 }],
  ["dark", { width: 360, height: 740 }],
];

/** Runs in the page. */
async function faults() {
  const { violations } = await window.axe.run({ preload: false, resultTypes: ["violations"] });
  const wide = [...document.querySelectorAll("html, dialog[open]")].filter(
    (part) => part.scrollWidth > part.clientWidth,
  );
  return [
    ...violations.flatMap(({ id, nodes }) => nodes.map(({ html }) => `${id}: ${html}`)),
    ...wide.map((part) => `scrolls sideways: ${part.cloneNode().outerHTML}`),
  ];
}

inBrowser("axe finds no fault in any view or form, and none scrolls sideways", async (page) => {
  const [tenant, caller] = [await Tenant.create(), "billing-".repeat(7) + "service"];
  await tenant.register("ledger", { description: "The books" });
  await tenant.register("reports", { credentials: tenant.credentialsOf("ledger") });
  await (
    await tenant.proxier("ledger", caller)
  )("/ping");
  await (
    await tenant.reader("ledger")
  )();
  await eventually(
    async () => (await admin("GET", `/usage?tenant=${tenant.name}`)).items.length > 1,
  );
  const { panel, form } = dialogs(page);
  const found = [];
  const check = async (name, scope, text) => {
    await see(scope, text);
    for (const [colorScheme, size] of LOOKS) {
      await page.emulateMedia({ colorScheme });
      await page.setViewportSize(size);
      found.push(
        ...(await page.evaluate(faults)).map((fault) => `${name}, ${colorScheme}: ${fault}`),
      );
      const folder = process.env.SCREENSHOTS;
      if (folder) await page.screenshot({ path: `${folder}/${name}-${colorScheme}.png` });
    }
  };
  const checkForm = async (name, label) => {
    await panel.getByRole("button", { name: label }).last().click();
    await check(name, form, "Cancel");
    await press(form, "Cancel");
  };
  await page.goto("/status/");
  await page.evaluate(axe.source);

  await check("sign-in", page, "A viewer sees");
  await page.keyboard.type(`${await tenant.admin()}\n`);
  await check("overview", page, "2 apps");
  await press(page, "Register an app");
  await form.getByText("More settings").click();
  await field(form, "Dialect").selectOption("oauth2");
  await press(form, "Register");
  await check("register", form, "This is required.");
  await press(form, "Cancel");

  await page.goto(`/status/#${tenant.name}/ledger`);
  await panel.getByText("The chart as a table").click();
  await check("usage", panel, "Token reads");
  await panel.getByRole("button", { name: "Enter the new password" }).focus();
  await check("app", panel, "Actions");
  await checkForm("credentials", "Other credentials");
  await checkForm("certificate", "New certificate");
  await checkForm("disable", "Disable");
  await checkForm("add-caller", "Add a caller");
  await press(panel, "New password");
  await page.keyboard.type("a guess\n");
  await check("refused", form, "credentials_rejected");
  await admin("PATCH", `${tenant.path}/apps/ledger`, { description: "Changed" });
  await field(form, "Send the refused credentials again").check();
  await press(form, "Try and save");
  await check("conflict", form, "was changed after");
  await tenant.setPassword("ledger");
  await fill(form, { "New password": "the-password" });
  await press(form, "Try and save");
  await check("mended", panel, "Ready");

  await panel.getByRole("link", { name: caller }).click();
  await check("caller", panel, "Grants");
  await checkForm("grant", "Change the grant");
  await press(panel, "Issue a key");
  await check("issue", form, "Expires");
  await press(form, "Issue key");
  await check("key", form, "Copy it now");
  await press(form, "Done");
  await press(panel, "Close");
  await check("callers", page, "2 callers");

  await page.getByRole("link", { name: "Audit trail" }).click();
  await page.getByText("More filters").click();
  await page.locator(".trail summary").nth(1).click();
  await page.getByRole("button", { name: "Sign out" }).focus();
  await check("audit", page, "Credentials replaced");
  await admin("DELETE", `/operators/${tenant.name}-admin`);
  await hurry(page);
  await check("lapse", page, "Your session has run out");

  assert.deepEqual(found, []);
});
