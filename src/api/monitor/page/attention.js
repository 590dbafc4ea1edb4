// @ts-nocheck
// What needs attention, in the broker's order: worst first.

import { byId, draw, el, facts, number } from "./dom.js";
import { appLink, fullName, nextStep, pill, failureFacts } from "./marks.js";
import { relative, when } from "./time.js";

const AT_FIRST = 3;
const KINDS = {
  paused: ["bad", "paused", "Paused"],
  failing: ["bad", "failing", "Failing"],
  certificate_expired: ["bad", "clock", "Expired"],
  certificate_expiring: ["warn", "clock", "Expiring"],
  key_expired: ["bad", "clock", "Expired"],
  key_expiring: ["warn", "clock", "Expiring"],
};

let isUnfolded = false;

export function showAttention(concerns, total) {
  byId("attention").hidden = concerns.length === 0;
  const shown = isUnfolded ? concerns : concerns.slice(0, AT_FIRST);
  draw(byId("concerns"), [concerns, total, isUnfolded], () => [
    el("ul", shown.map(concernItem)),
    total > AT_FIRST &&
      el(
        "div.foot",
        el("span", `The worst ${shown.length} of ${number(total)}`),
        foldButton(() => showAttention(concerns, total)),
      ),
  ]);
}

function foldButton(redraw) {
  const button = el("button", isUnfolded ? "Show fewer" : "Show more");
  button.dataset.key = "fold";
  button.ariaExpanded = String(isUnfolded);
  button.onclick = () => {
    isUnfolded = !isUnfolded;
    redraw();
  };
  return button;
}

function concernItem(concern) {
  const [holder, name] = concern.target.split("/");
  const subject =
    holder === "app"
      ? appLink(concern.tenant, name)
      : el("span.name", fullName(concern.tenant ?? "platform", `${holder} ${name}`));
  return el(
    "li.concern",
    el("div", pill(...(KINDS[concern.kind] ?? ["warn", "failing", concern.kind]))),
    el(
      "div",
      el("h3", subject),
      el("p", concern.summary),
      nextStep(concern.hint),
      facts(concern.cause ? failureFacts(concern) : expiryFacts(concern)),
    ),
  );
}

const expiryFacts = ({ kind, expires_at, key_id }) => [
  [kind.endsWith("expired") ? "Expired" : "Expires", when(expires_at, relative)],
  ["Key id", key_id && el("code.whole", key_id)],
];
