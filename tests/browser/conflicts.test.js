// Forms of the status page whose record someone else changes meanwhile.

import assert from "node:assert/strict";
import { dialogs, faultOf, field, fill, inBrowser, press, see, signIn } from "./browser.js";
import { Tenant, admin } from "./dev.js";

const PATHS = "Only these paths";
const PROXY = { app: "ledger", actions: ["proxy"] };

/** The form that changes `grant` is open. `meanwhile` stores other grants, and saves twice. */
async function openGrant(page, grant) {
  const tenant = await Tenant.create();
  await tenant.register("ledger");
  await admin("POST", `${tenant.path}/callers`, { name: "billing", grants: [grant] });
  const path = `${tenant.path}/callers/billing`;
  const { panel, form } = dialogs(page);
  await signIn(page, await tenant.admin(), `#/callers/${tenant.name}/billing`);
  await press(panel, "Change the grant for ledger");
  await form.waitFor();
  const meanwhile = async (...grants) => {
    await admin("PATCH", path, { grants });
    await admin("POST", `${path}/keys`, {});
    await press(form, "Save");
    await see(form, /was changed after.*Caller updated: grants/);
    assert.doesNotMatch(await form.innerText(), /Key created/);
    await press(form, "Save");
  };
  return { panel, form, meanwhile, stored: async () => (await admin("GET", path)).grants };
}

inBrowser("a conflict gives back nothing that another admin has removed", async (page) => {
  const { panel, form, meanwhile, stored } = await openGrant(page, {
    app: "ledger",
    actions: ["token", "proxy"],
    methods: ["GET", "DELETE"],
    path_prefixes: ["/v1/echo", "/v1/payments", "/v1/old"],
  });
  await fill(form, { [PATHS]: "/v1/echo\n/v1/payments\n/v1/payments/due\n/v1/investors" });
  await field(form, "POST").check();

  await meanwhile({ ...PROXY, methods: ["GET"], path_prefixes: ["/v1/echo", "/v1/old", "/v2"] });

  await see(panel, "The grants are saved.");
  assert.deepEqual(await stored(), [
    { ...PROXY, methods: ["GET", "POST"], path_prefixes: ["/v1/echo", "/v2", "/v1/investors"] },
  ]);
});

inBrowser("a conflict neither empties a list nor brings back a grant", async (page) => {
  const { form, meanwhile, stored } = await openGrant(page, {
    ...PROXY,
    path_prefixes: ["/a", "/b"],
  });
  await fill(form, { [PATHS]: "/a" });

  await meanwhile({ ...PROXY, path_prefixes: ["/b"] });
  assert.match(await faultOf(form, PATHS), /would be empty.*no limit/);
  assert.deepEqual((await stored())[0].path_prefixes, ["/b"]);

  await fill(form, { [PATHS]: "/a\n/b\n/c" });
  await meanwhile();
  await see(form, "A removed grant cannot be changed.");
  assert.deepEqual(await stored(), []);
});

inBrowser("a conflict tells each change since, and the account's present apps", async (page) => {
  const tenant = await Tenant.create();
  const path = `${tenant.path}/apps/ledger`;
  await tenant.register("ledger");
  await tenant.register("old-mate", { credentials: tenant.credentialsOf("ledger") });
  await tenant.register("new-mate");
  await admin("PATCH", path, { max_ttl: 600 });
  const { panel, form } = dialogs(page);
  await signIn(page, await tenant.admin(), `#${tenant.name}/ledger`);
  await press(panel, "New password");
  await see(form, "Also on it: old-mate.");

  await admin("PATCH", `${path}/credentials?verify=false`, tenant.credentialsOf("new-mate"));
  await admin("PATCH", path, { description: "Moved" });
  await page.keyboard.type("of the old account\n");

  await see(form, /App updated: description.*Credentials replaced:.*username/);
  assert.doesNotMatch(await form.innerText(), /max_ttl|old-mate|not shown/);
  await see(form, "Also on it: new-mate.");
});

inBrowser("a form does nothing to a new record that has taken the name", async (page) => {
  const tenant = await Tenant.create();
  const { panel, form } = dialogs(page);
  const addCaller = () => admin("POST", `${tenant.path}/callers`, { name: "billing" });
  const refuses = async (verb) => {
    await press(form, verb);
    await see(form, "another now has its name");
    assert.deepEqual(await form.getByRole("button").allInnerTexts(), ["Cancel"]);
    await press(form, "Cancel");
  };
  await tenant.register("ledger");
  await addCaller();
  await signIn(page, await tenant.admin(), `#${tenant.name}/ledger`);

  await press(panel, "Delete");
  await form.waitFor();
  await admin("DELETE", `${tenant.path}/apps/ledger`);
  await tenant.register("ledger", { description: "The new one" });
  await refuses("Delete");
  assert.equal((await tenant.app("ledger")).description, "The new one");

  await page.goto(`/status/#/callers/${tenant.name}/billing`);
  await press(panel, "Issue a key");
  await form.waitFor();
  await admin("DELETE", `${tenant.path}/callers/billing`);
  await addCaller();
  await refuses("Issue key");
  assert.deepEqual((await admin("GET", `${tenant.path}/callers/billing/keys`)).items, []);
});
