// What the panel shows of one app. Each part is drawn again only when its own data changes.

import { actionsOn } from "./actions.js";
import { auditAddress, callerAddress } from "./address.js";
import { remedy } from "./credentials.js";
import { button, draw, el, facts, link, newestOnly, section } from "./dom.js";
import { addCaller } from "./grants.js";
import { callFacts, certificateExpiry, nextStep, none, someOf } from "./marks.js";
import { failureFacts, statePill, tokenLife } from "./marks.js";
import { complain } from "./outcome.js";
import { when } from "./time.js";
import { timeline } from "./timeline.js";
import { usageView } from "./usage.js";

/** @import { AppAction } from "./credentials.js" */
/** @import { Session } from "./session.js" */
/** @import { App, Held, MintError } from "./types.js" */
/** @import { View } from "./views.js" */

/** @type {(session: Session, tenant: string, name: string) => View} */
export function appPanel(session, tenant, name) {
  const [trouble, summary, actions, mints, callers] = Array.from({ length: 5 }, () =>
    el("div.part"),
  );
  const usage = usageView(session, tenant, name);
  const trail = link(auditAddress({ tenant, target: `app/${name}` }), "Audit trail of this app");
  const newest = newestOnly();
  /** @type {Held<App>} */
  let record;
  /** @param {[string, AppAction]} offer */
  const act = ([label, action]) =>
    button(label, () => session.copyOf(record).then((copy) => action(session, copy), complain));

  async function refresh() {
    record = await newest(session.hold(`tenants/${tenant}/apps/${name}`));
    const [app, isAdmin] = [record.value, session.mayChange(tenant)];
    const { description, status, recent_mints } = app;
    const { last_error: error, calls_failing: calls } = status;
    const fix = isAdmin && error ? remedy(error.cause) : null;
    const offers = isAdmin ? actionsOn(app) : [];
    const rows = () => offers.map((row) => el("div.actions", row.map(act)));
    const add = () => addCaller(session, tenant, name);

    draw(trouble, [description, error, calls, isAdmin], () => [
      description && el("p.muted", description),
      error && lastError(error, fix && act(fix)),
      calls &&
        el("div.error", el("h3", calls.summary), nextStep(calls.hint), facts(callFacts(calls))),
    ]);
    draw(summary, [record.etag, status], () => el("div.grid", appFacts(app)));
    draw(actions, offers, () => isAdmin && section("Actions", rows()));
    draw(mints, recent_mints, () => section("Recent mints", timeline(recent_mints)));
    draw(callers, [app.callers, isAdmin], () =>
      section(["Callers", isAdmin && button("Add a caller", add)], callerList(app)),
    );
    usage.refresh();
  }

  const parts = [trouble, summary, actions, usage.element, mints, callers, el("p", trail)];
  return { element: el("div.parts", parts), refresh };
}

/** @param {App} app */
const appFacts = ({ environment, token_url, credentials_version, audit_reads, status }) =>
  facts([
    ["State", statePill(status.state)],
    ["Token life", tokenLife(status)],
    ["Credentials", `Version ${credentials_version}`],
    ["Certificate", certificateExpiry(status.certificate)],
    ["Certificate subject", status.certificate?.subject],
    ["Same service account", someOf(status.siblings ?? [])],
    environment ? ["Environment", environment] : ["Token URL", el("code", token_url)],
    ["Proxied reads", audit_reads ? "Audited" : "Not audited"],
  ]);

/** @type {(error: MintError, fix: HTMLElement | null) => HTMLElement} */
function lastError(error, fix) {
  const answer = [error.status && `HTTP ${error.status}`, error.code, error.message];
  if (fix) fix.className = "primary";
  return el(
    "div.error",
    el("h3", error.summary),
    nextStep(error.hint),
    fix && el("p", fix),
    facts([...failureFacts(error), ["SEI said", answer.filter(Boolean).join(" · ")]]),
  );
}

/** @param {App} app */
function callerList({ tenant, callers }) {
  if (callers.length === 0) return none("No caller has a grant.");
  /** @param {App["callers"][number]} caller */
  const item = ({ name, actions, last_token_at }) =>
    el(
      "li",
      el(
        "span",
        link(callerAddress({ tenant, name }), name),
        el("span.muted", ` ${actions.join(", ")}`),
      ),
      el("span.muted", last_token_at ? ["New token ", when(last_token_at)] : "No token lately"),
    );
  return el("ul.rows", callers.map(item));
}
