// Registering an app from the status page.

import assert from "node:assert/strict";
import { dialogs, faultOf, field, fill, focused, inBrowser } from "./browser.js";
import { press, see, signIn, traces } from "./browser.js";
import { Tenant, dev, sandbox } from "./dev.js";

inBrowser("each fault is shown at its field, and nothing has to be typed again", async (page) => {
  const tenant = await Tenant.create();
  await tenant.register("taken");
  await tenant.setPassword("ledger", "right-password");
  const { panel, form } = dialogs(page);
  const faultAfter = async (values, label) => {
    await fill(form, values);
    await press(form, "Register");
    return faultOf(form, label);
  };
  await signIn(page, await tenant.admin());
  await press(page, "Register an app");

  assert.match(await faultAfter({ Name: "no spaces" }, "Name"), /letters, digits/);
  assert.match(await faultOf(form, "AppKey"), /required/);
  assert.equal(await focused(page), "Name");

  await field(form, "Environment").selectOption("Another URL");
  await form.getByText("More settings").click();
  await fill(form, { Name: "ledger", Description: "<b>The books</b>", "Token URL": dev.tokenUrl });
  await fill(form, { AppKey: "sandbox-app-key", AppSecret: "sandbox-app-secret" });
  await fill(form, { Username: `svc-${tenant.name}-ledger`, Password: "right-password" });
  await field(form, "Give callers the AppKey with each token").check();
  const life = "Longest life of a token";
  assert.match(await faultAfter({ [life]: "1" }, life), /must be 2 to 86400 seconds/);
  assert.match(
    await faultAfter({ [life]: "900", Password: "padded " }, "Password"),
    /white ?space/,
  );
  assert.match(
    await faultAfter({ Password: "wrong", "Token URL": dev.url }, "Token URL"),
    /ALLOWED_UPSTREAMS/,
  );
  await sandbox("POST", "/faults", { fault: { refuse: "not_found" }, times: 1 });
  assert.match(await faultAfter({ "Token URL": dev.tokenUrl }, "Token URL"), /request_refused/);
  assert.match(await faultAfter({}, "Password"), /Next step.*credentials_rejected/s);
  assert.match(
    await faultAfter({ Password: "right-password", Name: "taken" }, "Name"),
    /exists already/,
  );
  await fill(form, { Name: "Ledger" });
  await press(form, "Register");

  await see(panel, "Registered.");
  await see(panel, "Ready");
  const { description, max_ttl, share_app_key } = await tenant.app("ledger");
  assert.deepEqual([description, max_ttl, share_app_key], ["<b>The books</b>", 900, true]);
  assert.doesNotMatch(await traces(page), /right-password|sandbox-app-secret/);
});

inBrowser(
  "a platform admin chooses the tenant, and a plain OAuth app has its own settings",
  async (page) => {
    const tenant = await Tenant.create();
    const { panel, form } = dialogs(page);
    await signIn(page, dev.adminKey);
    await press(page, "Register an app");

    await field(form, "Tenant").selectOption(tenant.name);
    await field(form, "Environment").selectOption("Another URL");
    await form.getByText("More settings").click();
    // It no longer applies once the dialect is chosen, and the broker would refuse it.
    await field(form, "Revoke by").selectOption("header");
    await field(form, "Dialect").selectOption("oauth2");
    await fill(form, { Name: "plain", "Token URL": new URL("/oauth2/token", dev.tokenUrl).href });
    await fill(form, { AppKey: "id", AppSecret: "secret", "More form fields": "audience = a=b\n" });
    await field(form, "Skip the trial").check();
    await press(form, "Register");

    await see(panel, "Idle");
    const { dialect, token_params } = await tenant.app("plain");
    assert.deepEqual([dialect, token_params], ["oauth2", { audience: "a=b" }]);
  },
);

inBrowser("the first app of a new broker brings its tenant with it", async (page) => {
  const { name } = new Tenant();
  const { panel, form } = dialogs(page);
  await page.route("**/admin/tenants?*", (route) => route.fulfill({ json: { items: [] } }));
  await signIn(page, dev.adminKey);
  await press(page, "Register an app");

  await field(form, "Environment").selectOption("Another URL");
  await fill(form, { Tenant: name, Name: "first", "Token URL": dev.tokenUrl });
  await fill(form, {
    AppKey: "sandbox-app-key",
    AppSecret: "sandbox-app-secret",
    Username: "svc-sandbox",
  });
  await press(form, "Register");
  assert.match(await faultOf(form, "Password"), /is required with a username/);
  await fill(form, { Password: "sandbox-password" });
  await press(form, "Register");

  await see(panel, `${name} / first`);
});
