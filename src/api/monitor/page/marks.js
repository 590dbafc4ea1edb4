// @ts-nocheck
// The small pieces that the list and the detail both show.

import { appAddress } from "./address.js";
import { el, icon, link, number, setText } from "./dom.js";
import { DAY, date, live, now, relative, span, when } from "./time.js";

/** Worst first. */
export const STATES = {
  paused: { label: "Paused", tone: "bad" },
  failing: { label: "Failing", tone: "bad" },
  ready: { label: "Ready", tone: "good" },
  idle: { label: "Idle", tone: "calm" },
  disabled: { label: "Disabled", tone: "calm" },
};

export const pill = (tone, shape, label) => el(`span.pill.${tone}`, icon(shape), label);

export function statePill(state) {
  // During an upgrade, a newer replica may answer with a state that this page does not know.
  const { label, tone } = STATES[state] ?? { label: state, tone: "calm" };
  return pill(tone, state, label);
}

export const fullName = (tenant, name) => [el("span.tenant", `${tenant} / `), name];

export const nameLink = (address, words) =>
  Object.assign(link(address, words), { className: "name" });

export const appLink = (tenant, name) =>
  nameLink(appAddress({ tenant, name }), fullName(tenant, name));

/** @param {string[]} names */
export function someOf(names, most = 20) {
  const more = names.length > most ? ` and ${number(names.length - most)} more` : "";
  return names.slice(0, most).join(", ") + more;
}

/** @param {string} code Such as `app_created`. */
export const inWords = (code) => code[0].toUpperCase() + code.slice(1).replaceAll("_", " ");

/** @param {import("./types.js").AuditEvent} event A JWT's subject may identify nobody. */
export const actorName = ({ actor, actor_claims }) =>
  actor_claims?.preferred_username ?? actor_claims?.email ?? actor;

/** An app that mints well can still be of no use. */
export const callsFlag = (status) =>
  status.calls_failing && el("span.flag.bad.small", icon("failing"), "Calls fail");

export const none = (words) => el("span.muted", words);

export function tokenLife({ token_expires_at, last_mint_at }) {
  if (!token_expires_at) return none("No token");
  const end = Date.parse(token_expires_at);
  const life = end - Date.parse(last_mint_at);
  const [fill, words] = [el("span.fill"), el("span")];
  return live(el("span.life", el("span.bar", fill), words), () => {
    const left = Math.min(Math.max(end - now(), 0), life);
    fill.style.width = `${(100 * left) / life}%`;
    setText(words, left > 0 ? `${span(left)} left` : "Run out");
  });
}

export const expiresSoon = (certificate) =>
  Boolean(certificate) && Date.parse(certificate.expires_at) - now() < 30 * DAY;

export function certificateExpiry(certificate) {
  if (!certificate) return none("None");
  const { expires_at } = certificate;
  if (!expiresSoon(certificate)) return when(expires_at, (end) => `Until ${date(end)}`);
  const words = (end) => `${end > now() ? "Expires" : "Expired"} ${relative(end)}`;
  const tone = Date.parse(expires_at) > now() ? "warn" : "bad";
  return el(`span.flag.${tone}`, icon("clock"), when(expires_at, words));
}

export const nextStep = (hint) => el("p.hint", el("strong", "Next step: "), hint);

export const callFacts = ({ calls, failures }) => [
  ["Failed", `${number(failures)} of ${number(calls)} recent calls`],
];

/** The facts of a failed mint, as pairs for `facts`. */
export function failureFacts({ cause, since, next_try_at, tracking_id }) {
  const nextTry = (moment) => (moment > now() ? relative(moment) : "at the next read");
  return [
    ["Began", when(since)],
    ["Next try", next_try_at ? when(next_try_at, nextTry) : "when an admin acts"],
    ["Cause", el("code", cause)],
    ["SEI tracking id", tracking_id && el("code.whole", tracking_id)],
  ];
}
