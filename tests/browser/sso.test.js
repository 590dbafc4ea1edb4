// Single sign-on on both pages: the whole round trip, with oidc-provider as the issuer.

import assert from "node:assert/strict";
import { after } from "node:test";
import { inBrowser, origins, see } from "./browser.js";
import { Tenant } from "./dev.js";
import { Issuer } from "./issuer.js";

const issuer = await Issuer.start();
origins.add(issuer.url);
after(() => issuer.stop());

const tenant = await Tenant.create();
await tenant.register("ledger");
const viewer = await issuer.user(tenant, "viewer");

/** Presses the button in `scope`, and returns the pop-up once it shows the issuer's form. */
async function begin(page, scope = page) {
  const opening = page.context().waitForEvent("page");
  await scope.getByRole("button", { name: `Sign in with ${issuer.name}` }).click();
  const popup = await opening;
  await popup.getByLabel("User").waitFor();
  return popup;
}

/** The pop-up closes itself, perhaps before the click has returned. */
async function press(popup, name) {
  const closing = popup.waitForEvent("close");
  await popup.getByRole("button", { name }).evaluate((button) => setTimeout(() => button.click()));
  await closing;
}

async function logIn(popup, user) {
  await popup.getByLabel("User").fill(user);
  await press(popup, "Log in");
}

/** Sends the pop-up back as a forger would, with this query. */
async function forge(popup, page, query) {
  const url = new URL(`/status/callback.html?${new URLSearchParams(query)}`, page.url());
  await popup.evaluate((url) => setTimeout(() => location.assign(url)), url.href);
}

function watch(page, fits) {
  const urls = [];
  page.context().on("request", (request) => fits(request.url()) && urls.push(new URL(request.url())));
  return urls;
}

for (const address of ["/docs/", "/status/"]) {
  inBrowser(`${address} signs a person in, and stores nothing`, async (page) => {
    const asked = watch(page, (url) => url.startsWith(`${issuer.url}/auth?`));
    await page.goto(address);

    await logIn(await begin(page), viewer);

    await see(page, `${viewer}@bank.example`);
    assert.equal(asked[0].searchParams.get("code_challenge_method"), "S256");
    assert.equal(await page.evaluate(() => sessionStorage.length + localStorage.length), 0);
    assert.equal(new URL(page.url()).search, "");
    assert.doesNotMatch(await page.content(), /eyJ[\w-]+\.eyJ/);
  });

  inBrowser(`${address} redeems no code with a wrong state or from another issuer`, async (page) => {
    const asked = watch(page, (url) => url.startsWith(`${issuer.url}/auth?`));
    const redeemed = watch(page, (url) => url.endsWith("/token"));
    await page.goto(address);

    await forge(await begin(page), page, { code: "theirs", state: "theirs" });
    await see(page.getByRole("alert"), "its state is wrong");

    const popup = await begin(page);
    const [first, state] = asked.map((url) => url.searchParams.get("state"));
    await forge(popup, page, { code: "theirs", state, iss: `${issuer.url}/other` });
    await see(page.getByRole("alert"), "from another issuer");
    assert.notEqual(first, state);
    assert.deepEqual(redeemed, []);
  });

  inBrowser(`${address} shows a refusal as text, and lets the person try again`, async (page) => {
    await page.goto(address);

    await press(await begin(page), "Cancel");
    await see(page.getByRole("alert"), "refused the sign-in (access_denied: <b>Cancelled</b>)");

    await (await begin(page)).close();
    await logIn(await begin(page), viewer);
    await see(page, viewer);
  });

  inBrowser(`${address} tells a person who matches no operator what to do`, async (page) => {
    await page.goto(address);

    await logIn(await begin(page), "stranger");

    await see(page.getByRole("alert"), /no caller or operator has its identity. Ask an admin/);
  });
}

inBrowser("two tabs can sign in at once", async (page) => {
  const other = await page.context().newPage();
  await Promise.all([page.goto("/status/"), other.goto("/status/")]);
  const popups = [await begin(page), await begin(other)];

  for (const popup of popups) await logIn(popup, viewer);

  await Promise.all([see(page, viewer), see(other, viewer)]);
});

inBrowser("the issuer refuses a code without its verifier, and the page says so", async (page) => {
  await page.route("**/sso/*/token", (route) => {
    const postData = { ...route.request().postDataJSON(), code_verifier: "x".repeat(43) };
    return route.continue({ postData });
  });
  await page.goto("/docs/");

  await logIn(await begin(page), viewer);

  await see(page.getByRole("alert"), "did not finish the sign-in (invalid_grant");
});

inBrowser("Swagger UI says when a session runs out, and keeps what was typed", async (page) => {
  await page.clock.install();
  await page.goto("/docs/");
  await page.getByRole("button", { name: "Authorize", exact: true }).click();
  await logIn(await begin(page, page.locator(".modal-ux")), viewer);
  await see(page.locator(".modal-ux"), "Authorized");
  await page.locator(".modal-ux").getByRole("button", { name: "Close" }).first().click();
  const operation = page.locator('.opblock-get:has([data-path="/admin/tenants/{tenant}/apps"])');
  await operation.locator(".opblock-summary-control").click();
  await operation.getByRole("button", { name: "Try it out" }).click();
  await operation.getByPlaceholder("tenant").fill(tenant.name);

  await page.clock.fastForward("10:01");
  await see(page.getByRole("alert"), "Your session has run out");
  // The issuer still knows the person, so it asks nothing.
  await page.getByRole("button", { name: `Sign in with ${issuer.name}` }).click();
  await see(page, "Signed in as");

  await operation.getByRole("button", { name: "Execute" }).click();
  await see(operation.locator(".live-responses-table"), '"ledger"');
});
