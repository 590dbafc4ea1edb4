// @ts-nocheck
// The list of apps. All are searched, but only one page is drawn, so a large fleet stays quick.

import { byId, counted, draw, el, erase, number, setText } from "./dom.js";
import { STATES, appLink, callsFlag, certificateExpiry, expiresSoon } from "./marks.js";
import { none, statePill, tokenLife } from "./marks.js";
import { when } from "./time.js";

const PAGE_SIZE = 50;
const RANKS = Object.keys(STATES);

const search = byId("search");
let apps = [];
let onlyState = null;
let page = 0;

/** The broker sends them in order of name, which the stable sort keeps among equals. */
export function showApps(latest) {
  const rank = ({ status }) =>
    3 * RANKS.indexOf(status.state) +
    (status.calls_failing ? 0 : expiresSoon(status.certificate) ? 1 : 2);
  apps = latest
    .map((app) => ({ app, rank: rank(app), text: searchText(app) }))
    .sort((a, b) => a.rank - b.rank);
  byId("apps").hidden = false;
  render();
}

export function forgetApps() {
  [apps, onlyState, page, search.value] = [[], null, 0, ""];
  byId("apps").hidden = true;
  ["rows", "filters", "range"].map(byId).forEach(erase);
}

/** @type {(tenant: string) => string[]} */
export const appNames = (tenant) =>
  apps.filter(({ app }) => app.tenant === tenant).map(({ app }) => app.name);

const searchText = (app) => `${app.tenant}/${app.name} ${app.description}`.toLowerCase();

function render() {
  const words = search.value.toLowerCase().split(/\s+/);
  const found = apps
    .filter(({ text }) => words.every((word) => text.includes(word)))
    .map(({ app }) => app);
  const matches = found.filter((app) => !onlyState || app.status.state === onlyState);

  const lastPage = Math.max(Math.ceil(matches.length / PAGE_SIZE) - 1, 0);
  page = Math.min(Math.max(page, 0), lastPage);
  const first = page * PAGE_SIZE;
  const shown = matches.slice(first, first + PAGE_SIZE);

  byId("toolbar").hidden = apps.length === 0;
  byId("no-apps").hidden = apps.length > 0;
  byId("no-match").hidden = apps.length === 0 || matches.length > 0;
  byId("table").hidden = byId("pager").hidden = matches.length === 0;
  byId("previous").hidden = byId("next").hidden = lastPage === 0;
  // Not `disabled`, which would drop the focus on reaching the last page.
  byId("previous").ariaDisabled = String(page === 0);
  byId("next").ariaDisabled = String(page === lastPage);

  const range = lastPage > 0 ? `${number(first + 1)}–${number(first + shown.length)} of ` : "";
  setText(byId("range"), range + counted(matches.length, "app"));
  drawFilters(found);
  draw(byId("rows"), shown, () => shown.map(row));
}

function drawFilters(found) {
  const inState = (state) => found.filter((app) => app.status.state === state).length;
  const filters = [
    [null, "All", found.length],
    ...RANKS.map((state) => [state, STATES[state].label, inState(state)]),
  ];
  draw(byId("filters"), [filters, onlyState], () =>
    filters.map(([state, label, count]) => {
      const button = el("button", `${label} `, el("span.count", number(count)));
      button.dataset.key = label;
      button.ariaPressed = String(state === onlyState);
      button.onclick = () => narrow(state);
      return button;
    }),
  );
}

function row({ tenant, name, description, status }) {
  // At phone width there is no header row, so each cell carries its label.
  const cell = (label, content) => {
    const element = el("td", content);
    element.dataset.label = label;
    return element;
  };
  return el(
    "tr",
    el("td", appLink(tenant, name), description && el("p.description", description)),
    el("td", statePill(status.state), callsFlag(status)),
    cell("Token life", tokenLife(status)),
    cell("Last mint", status.last_mint_at ? when(status.last_mint_at) : none("Never")),
    cell("Certificate", certificateExpiry(status.certificate)),
  );
}

function narrow(state) {
  [onlyState, page] = [state, 0];
  render();
}

function turn(pages) {
  page += pages;
  render();
  byId("apps").scrollIntoView();
}

search.oninput = () => narrow(onlyState);
byId("previous").onclick = () => turn(-1);
byId("next").onclick = () => turn(1);
byId("clear").onclick = () => {
  search.value = "";
  narrow(null);
  search.focus();
};
document.addEventListener("keydown", (event) => {
  if (event.key === "/" && search.checkVisibility() && !event.target.closest("input, dialog")) {
    event.preventDefault();
    search.focus();
  }
});
