// @ts-nocheck
// What needs attention, in the broker's order: worst first.

import { callerAddress } from "./address.js";
import { remedy } from "./credentials.js";
import { button, byId, draw, el, facts, number } from "./dom.js";
import { appLink, callFacts, failureFacts, fullName, inWords } from "./marks.js";
import { nameLink, nextStep, pill } from "./marks.js";
import { complain } from "./outcome.js";
import { relative, when } from "./time.js";

const AT_FIRST = 3;
const KINDS = {
  paused: ["bad", "paused", "Paused"],
  failing: ["bad", "failing", "Failing"],
  calls_failing: ["bad", "failing", "Calls fail"],
  issuer_failing: ["bad", "failing", "Failing"],
  certificate_expired: ["bad", "clock", "Expired"],
  certificate_expiring: ["warn", "clock", "Expiring"],
  key_expired: ["bad", "clock", "Expired"],
  key_expiring: ["warn", "clock", "Expiring"],
};

let isUnfolded = false;

export function showAttention(session, concerns, total) {
  byId("attention").hidden = concerns.length === 0;
  const shown = isUnfolded ? concerns : concerns.slice(0, AT_FIRST);
  draw(byId("concerns"), [concerns, total, isUnfolded, session?.me], () => [
    el(
      "ul",
      shown.map((concern) => concernItem(session, concern)),
    ),
    total > AT_FIRST &&
      el(
        "div.foot",
        el("span", `The worst ${shown.length} of ${number(total)}`),
        foldButton(() => showAttention(session, concerns, total)),
      ),
  ]);
}

function foldButton(redraw) {
  const fold = button(isUnfolded ? "Show fewer" : "Show more", () => {
    isUnfolded = !isUnfolded;
    redraw();
  });
  fold.dataset.key = "fold";
  fold.ariaExpanded = String(isUnfolded);
  return fold;
}

function concernItem(session, concern) {
  const { kind, tenant, target, summary, hint } = concern;
  const [holder, name] = target.split("/");
  return el(
    "li.concern",
    el("div", pill(...(KINDS[kind] ?? ["warn", "failing", inWords(kind)]))),
    el(
      "div",
      el("h3", subject(tenant, holder, name)),
      el("p", summary),
      hint && nextStep(hint),
      facts(factsOf(concern)),
    ),
    holder === "app" && session.mayChange(tenant) && remedyButton(session, concern, name),
  );
}

function subject(tenant, holder, name) {
  if (holder === "app") return appLink(tenant, name);
  const words = fullName(tenant ?? "platform", `${holder} ${name ?? ""}`);
  if (holder === "caller") return nameLink(callerAddress({ tenant, name }), words);
  return el("span.name", words);
}

function remedyButton(session, { tenant, cause, kind }, name) {
  const [label, action] = remedy(cause ?? kind) ?? [];
  const open = () =>
    session.hold(`tenants/${tenant}/apps/${name}`).then((app) => action(session, app), complain);
  return label && el("div", button(label, open, `${label} for ${tenant}/${name}`));
}

function factsOf(concern) {
  const { kind, cause, calls, since, expires_at, key_id, last_success_at } = concern;
  if (cause) return failureFacts(concern);
  return [
    ...(calls ? callFacts(concern) : []),
    ["Began", since && when(since)],
    ["Keys last loaded", last_success_at && when(last_success_at)],
    [kind.endsWith("expired") ? "Expired" : "Expires", expires_at && when(expires_at, relative)],
    ["Key id", key_id && el("code.whole", key_id)],
  ];
}
