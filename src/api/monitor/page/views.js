// Shows the view, and the panel over it, that the address names.

import { callerAddress, currentPlace } from "./address.js";
import { auditView } from "./audit.js";
import { callerPanel } from "./caller.js";
import { callersView } from "./callers.js";
import { appPanel } from "./detail.js";
import { makeWay } from "./dialog.js";
import { byId } from "./dom.js";
import { announce } from "./outcome.js";
import { hidePanel, showPanel } from "./panel.js";
import { registerApp } from "./register.js";

/** @import { Session } from "./session.js" */
/** @typedef {{ element: HTMLElement, refresh: () => Promise<void> }} View */

/** @type {{ name: string, view?: View }} */
let shown = { name: "overview" };
let shownAddress = "";

/**
 * Also refreshes what is already shown.
 * @param {Session} session
 */
export function showViews(session) {
  // A panel would open over the dialog that asks to sign in.
  if (session.hasLapsed) return;
  if (shownAddress !== location.hash) {
    if (!makeWay(() => showViews(session))) return;
    announce("");
  }
  shownAddress = location.hash;

  const { view, tenant, name } = currentPlace();
  if (view !== shown.name) {
    if (view === "overview") switchTo(view);
    else switchTo(view, (view === "audit" ? auditView : callersView)(session));
  }
  shown.view?.refresh();
  byId("register").hidden = !session.mayChange();
  byId("register").onclick = () => registerApp(session);

  if (!tenant || !name) return hidePanel();
  const isApp = view === "overview";
  showPanel({
    tenant,
    name,
    behind: isApp ? "" : callerAddress({ tenant }),
    build: () => (isApp ? appPanel : callerPanel)(session, tenant, name),
  });
}

export function forgetViews() {
  hidePanel();
  announce("");
  switchTo("overview");
  byId("register").hidden = true;
}

/**
 * @param {string} name
 * @param {View} [view] The overview has none, since it is always in the document.
 */
function switchTo(name, view) {
  shown.view?.element.remove();
  shown = { name, view };
  byId("overview").hidden = Boolean(view);
  if (view) byId("console").append(view.element);
  scrollTo(0, 0);
  for (const tab of byId("tabs").querySelectorAll("a")) {
    tab.ariaCurrent = tab.dataset.view === name ? "page" : null;
  }
}
