// @ts-nocheck
// One app, in a panel. The address names it, as `#tenant/app`, so that an alert can link to it.

import { byId, draw, el, erase, facts, refocus, setText } from "./dom.js";
import { certificateExpiry, fullName, nextStep, none } from "./marks.js";
import { failureFacts, statePill, tokenLife } from "./marks.js";
import { when } from "./time.js";
import { timeline } from "./timeline.js";

/** Anyone can write a link, so only two well-formed names may reach a request's path. */
const ADDRESS = /^#([a-z0-9][a-z0-9._-]*)\/([a-z0-9][a-z0-9._-]*)$/i;

const [dialog, title, body, note] = ["", "-title", "-body", "-note"].map((part) =>
  byId(`detail${part}`),
);
let shownAddress = null;
let opener = null;

/** Opens, updates or closes the panel, to match the address. */
export async function showDetail(session) {
  const [address, tenant, name] = ADDRESS.exec(location.hash) ?? [];
  if (!address) return hideDetail();
  if (address !== shownAddress) open(address, tenant, name);
  try {
    const app = await session.app({ tenant, name });
    if (address !== shownAddress) return;
    draw(body, app, () => sections(app));
    tell("");
  } catch (problem) {
    if (address !== shownAddress) return;
    if (problem.status === 404) erase(body);
    tell(`${body.hasChildNodes() ? "This is out of date. " : ""}${problem.message}`);
  }
}

export function hideDetail() {
  shownAddress = null;
  dialog.close();
  [title, body].forEach(erase);
}

function open(address, tenant, name) {
  shownAddress = address;
  draw(title, address, () => fullName(tenant, name));
  erase(body);
  tell("");
  if (dialog.open) return;
  opener = document.activeElement.closest("section");
  dialog.showModal();
}

function tell(words) {
  note.hidden = !words;
  setText(note, words);
}

function sections({ description, environment, token_url, status, recent_mints, callers }) {
  const section = (heading, content) => el("section", el("h3", heading), content);
  return [
    description && el("p.muted", description),
    status.last_error && lastError(status.last_error),
    el(
      "div.grid",
      facts([
        ["State", statePill(status.state)],
        ["Token life", tokenLife(status)],
        ["Certificate", certificateExpiry(status.certificate)],
        ["Certificate subject", status.certificate?.subject],
        ["Same service account", status.siblings?.join(", ")],
        environment ? ["Environment", environment] : ["Token URL", el("code", token_url)],
      ]),
    ),
    section("Recent mints", timeline(recent_mints)),
    section(
      "Callers",
      callers.length > 0 ? el("ul.callers", callers.map(caller)) : none("No caller has a grant."),
    ),
  ];
}

function lastError(error) {
  const answer = [error.status && `HTTP ${error.status}`, error.code, error.message];
  return el(
    "div.error",
    el("h3", error.summary),
    nextStep(error.hint),
    facts([...failureFacts(error), ["SEI said", answer.filter(Boolean).join(" · ")]]),
  );
}

const caller = ({ name, actions, last_token_at }) =>
  el(
    "li",
    el("span", el("span.name", name), el("span.muted", ` ${actions.join(", ")}`)),
    el("span.muted", last_token_at ? ["New token ", when(last_token_at)] : "No token lately"),
  );

byId("close").onclick = () => dialog.close();
dialog.onclick = (event) => {
  if (event.clientX < dialog.getBoundingClientRect().left && event.target === dialog) dialog.close();
};
dialog.onclose = () => {
  // Closed by the reader, and not by a change of address.
  if (!shownAddress || dialog.open) return;
  // The browser returns the focus by itself, unless a refresh has replaced the link meanwhile.
  if (opener) refocus(opener, shownAddress.slice(1));
  history.replaceState(null, "", location.pathname);
  hideDetail();
};
