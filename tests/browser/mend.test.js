// Mending an app from the status page.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { X509Certificate, createPrivateKey } from "node:crypto";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dialogs, faultOf, field, fill, focused, hurry, inBrowser } from "./browser.js";
import { press, rowOf, see, signIn, traces } from "./browser.js";
import { Tenant, admin, eventually, sandbox } from "./dev.js";

/** A tenant whose app `ledger` is paused, since its password has changed at SEI. */
async function afterPasswordChange() {
  const tenant = await Tenant.create();
  await tenant.register("ledger");
  await tenant.setPassword("ledger", "changed at SEI");
  await (
    await tenant.reader("ledger")
  )();
  await eventually(async () => (await tenant.app("ledger")).status.state === "paused");
  return tenant;
}

async function openWorkingApp(page) {
  const tenant = await Tenant.create();
  await tenant.working("ledger");
  await signIn(page, await tenant.admin(), `#${tenant.name}/ledger`);
  return { tenant, ...dialogs(page) };
}

inBrowser("an alert's link leads to a healthy account by keyboard alone", async (page) => {
  const tenant = await afterPasswordChange();
  await tenant.register("reports", { credentials: tenant.credentialsOf("ledger") });
  const { panel, form } = dialogs(page);

  await page.goto(`/status/#${tenant.name}/ledger`);
  await page.keyboard.type(`${await tenant.admin()}\n`);
  await see(panel, "SEI rejected the app's credentials.");
  await page.keyboard.press("Tab");
  await page.keyboard.press("Enter");
  await see(form, "Also on it: reports.");
  await page.keyboard.type("changed at SEI\n");

  await see(panel, "Saved. SEI accepted the credentials. Also saved for reports.");
  await see(panel, "Ready");
  await see(page.locator("#banner"), "All is well");
  assert.ok((await (await tenant.reader("reports"))()).access_token);
  assert.doesNotMatch(await traces(page), /changed at SEI|stb_/);
  assert.ok(await panel.evaluate((dialog) => dialog.contains(document.activeElement)));
});

inBrowser(
  "a refused password is explained and kept, and is sent once however eagerly",
  async (page) => {
    const tenant = await afterPasswordChange();
    const { panel, form } = dialogs(page);
    let [sent, release] = [0];
    const held = new Promise((resolve) => (release = resolve));
    await page.route("**/credentials", async (route) => {
      sent++;
      await held;
      await route.continue();
    });
    await signIn(page, await tenant.admin());
    await page
      .locator("#concerns")
      .getByRole("button", { name: "Enter the new password" })
      .dblclick();

    await field(form, "New password").fill("a guess");
    for (const key of ["Enter", "Enter", "Escape", "Escape"]) await page.keyboard.press(key);
    release();

    const fault = await faultOf(form, "New password");
    assert.match(
      fault,
      /SEI rejected.*Next step: Check the AppKey.*credentials_rejected.*tracking id/s,
    );
    assert.equal(sent, 1);
    assert.equal(await field(form, "New password").inputValue(), "a guess");
    await field(form, "New password").fill("changed at SEI");
    await press(form, "Try and save");
    await see(panel, "Ready");
  },
);

inBrowser(
  "a refresh leaves a form alone, and a conflict is explained and loses nothing",
  async (page) => {
    const { tenant, panel, form } = await openWorkingApp(page);
    await press(panel, "Other credentials");
    await fill(form, { Password: "the-password", AppSecret: "sandbox-app-secret" });

    await admin("PATCH", `${tenant.path}/apps/ledger`, { description: "changed meanwhile" });
    await hurry(page);
    await see(panel, "changed meanwhile");
    assert.equal(await focused(page), "AppSecret");
    await press(form, "Try and save");

    await see(form, /changed after you opened this form.*App updated: description.*admin-key/);
    assert.equal((await tenant.app("ledger")).credentials_version, 1);
    await press(form, "Try and save");
    await see(panel, "Version 2");
    assert.equal(await focused(page), "Other credentials");
  },
);

inBrowser(
  "a certificate is taken as PKCS#12, as PEM in UTF-16, and with its key apart",
  async (page) => {
    const { tenant, panel, form } = await openWorkingApp(page);
    const issue = (common_name) => sandbox("POST", "/certificates", { common_name });
    const file = (buffer) => ({
      name: "misleading.txt",
      mimeType: "text/plain",
      buffer: Buffer.from(buffer),
    });
    const upload = async (files) => {
      for (const [label, content] of Object.entries(files))
        await field(form, label).setInputFiles(file(content));
      await press(form, "Try and save");
    };
    const username = `svc-${tenant.name}-ledger`;

    await press(panel, "New certificate");
    await upload({ "Certificate file": pkcs12(await issue(username), "sésame") });
    assert.match(await faultOf(form, "Passphrase"), /is encrypted, and needs its passphrase/);
    await field(form, "Passphrase").fill("sésame");
    await press(form, "Try and save");
    await see(panel, `CN=${username}`);

    await press(panel, "New certificate");
    await upload({ "Certificate file": Buffer.from(`\ufeff${await issue("wide")}`, "utf16le") });
    await see(panel, "CN=wide");
    await see(panel, "The certificate's CN is not the username");

    const pem = await issue("apart");
    const block = (label) =>
      new RegExp(`-----BEGIN ${label}-----[^]*?-----END ${label}-----`).exec(pem)[0];
    await press(panel, "New certificate");
    await upload({ "Certificate file": block("CERTIFICATE") });
    assert.match(await faultOf(form, "Certificate file"), /holds no private key/);
    await upload({ "Key file": block("PRIVATE KEY") });
    await see(panel, "CN=apart");
    assert.doesNotMatch(await traces(page), /sésame|BEGIN/);
  },
);

inBrowser("a username and its certificate change in one trial, also from DER", async (page) => {
  const { tenant, panel, form } = await openWorkingApp(page);
  const username = `svc-${tenant.name}-moved`;
  await tenant.setPassword("moved");
  const pem = await sandbox("POST", "/certificates", { common_name: username });
  const choose = (label, buffer) =>
    field(form, label).setInputFiles({ name: "file", mimeType: "", buffer: Buffer.from(buffer) });
  const key = (options) => createPrivateKey(pem).export({ type: "pkcs8", ...options });
  const locked = { cipher: "aes-256-cbc", passphrase: "sesame" };

  for (const [version, keyFile, Passphrase] of [
    [2, key({ format: "pem" }), ""],
    [3, key({ format: "der" }), ""],
    [4, key({ format: "der", ...locked }), "sesame"],
  ]) {
    await press(panel, "Other credentials");
    await fill(form, { Username: username, Passphrase });
    await choose("Certificate file", new X509Certificate(pem).raw);
    await choose("Key file", keyFile);
    await press(form, "Try and save");
    await see(panel, `Version ${version}`);
    await see(panel, `CN=${username}`);
    assert.doesNotMatch(await panel.innerText(), /CN is not the username/);
  }
});

function pkcs12(pem, passphrase) {
  const folder = mkdtempSync(`${tmpdir()}/certificate-`);
  writeFileSync(`${folder}/pem`, pem);
  const command = ["pkcs12", "-export", "-in", `${folder}/pem`, "-passout", `pass:${passphrase}`];
  try {
    return execFileSync("openssl", command);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

inBrowser("each action asks first, and then does what it says", async (page) => {
  const { tenant, panel, form } = await openWorkingApp(page);
  const act = async (label, outcome) => {
    await press(panel, label);
    await press(form, label);
    await see(page.locator(".outcome"), outcome);
  };
  const alive = async (token) => (await sandbox("POST", "/tokens/inspect", { token })).alive;
  await admin("PATCH", `${tenant.path}/apps/ledger/credentials?verify=false`, {
    password: "mistyped",
  });
  await hurry(page);
  await see(panel, "Version 2");

  await press(panel, "Verify");
  await press(form, "Verify");
  await see(form, "credentials_rejected");
  await press(form, "Cancel");
  await see(panel, "Paused");
  await act("Roll back", "Rolled back to version 1.");
  await act("Verify", "Verified.");

  const { access_token } = await (await tenant.reader("ledger"))();
  await press(panel, "Revoke tokens");
  // The focus is on Cancel.
  await page.keyboard.press("Enter");
  await form.waitFor({ state: "detached" });
  assert.equal(await alive(access_token), true);
  await act("Revoke tokens", /Revoked \d tokens?/);
  assert.equal(await alive(access_token), false);

  for (const [label, outcome, name, value] of [
    ["Disable", "Disabled.", "enabled", false],
    ["Enable", "Enabled.", "enabled", true],
    ["Audit reads", "now audited", "audit_reads", true],
    ["Stop auditing reads", "no longer audited", "audit_reads", false],
  ]) {
    await act(label, outcome);
    assert.equal((await tenant.app("ledger"))[name], value);
  }
  await act("Delete", "The app is deleted.");
  await rowOf(page, "ledger").waitFor({ state: "detached" });
});
