// The audit trail, a page at a time. The filter is in the address, so that a search can be shared.

import { auditAddress, currentPlace, go } from "./address.js";
import { button, counted, el, newestOnly, section, setText } from "./dom.js";
import { eventTable } from "./events.js";
import { clearFailure, showFailure, showInvalid } from "./failure.js";
import { choice, controlsOf, text, valuesOf } from "./fields.js";
import { inWords } from "./marks.js";

/** @import { Session } from "./session.js" */
/** @import { View } from "./views.js" */

const PAGE_SIZE = 50;
const ACTIONS = [
  ...["app", "caller", "issuer", "key", "operator", "tenant"].flatMap((kind) =>
    ["created", "updated", "deleted"].map((change) => `${kind}_${change}`),
  ),
  ...["app_verified", "app_revoked", "credentials_replaced", "credentials_rolled_back"],
  ...["token_minted", "token_received", "token_rejected", "token_revoked"],
  ...["mint_failed", "revocation_failed", "proxy_called", "request_refused"],
  ...["data_key_rotated", "data_key_rewrapped"],
].sort();

/** @type {(session: Session) => View} */
export function auditView(session) {
  const form = filterForm();
  const list = Object.assign(el("div"), { tabIndex: -1 });
  const ignored = Object.assign(el("p.notice"), { role: "alert", hidden: true });
  const count = Object.assign(el("span"), { role: "status" });
  const newer = button("Newer", () => cursors.length > 1 && turn(cursors.slice(0, -1)));
  const older = button("Older", () => next && turn([...cursors, next]));
  const newest = newestOnly();
  /** The cursor of each page up to the one that is shown, and of the one after it. */
  let [cursors, next] = [[""], ""];
  /** @type {string | undefined} */
  let shownQuery;
  /** @type {Record<string, string>} */
  let filter = {};

  /** @param {string[]} wanted */
  async function load(wanted) {
    const cursor = wanted.at(-1);
    const query = new URLSearchParams({
      ...filter,
      limit: `${PAGE_SIZE}`,
      ...(cursor && { cursor }),
    });
    clearFailure(form);
    try {
      const { items, next_cursor } = await newest(session.get(`audit?${query}`));
      [cursors, next] = [wanted, next_cursor ?? ""];
      list.replaceChildren(items.length > 0 ? eventTable(items, filter) : "");
      const page = cursors.length > 1 || next ? `Page ${cursors.length}: ` : "";
      setText(count, items.length > 0 ? page + counted(items.length, "event") : "No event matches");
    } catch (problem) {
      // What is listed would pass for the answer to this search.
      [cursors, next] = [[""], ""];
      list.replaceChildren();
      setText(count, "The search failed");
      showFailure(form, /** @type {Error} */ (problem));
    }
    newer.ariaDisabled = String(cursors.length === 1);
    older.ariaDisabled = String(!next);
  }

  /** @param {string[]} wanted */
  async function turn(wanted) {
    await load(wanted);
    list.scrollIntoView();
  }

  /** Only a new address loads: rows that moved by themselves could not be read. */
  async function refresh() {
    const { query } = currentPlace();
    if (query === shownQuery) return;
    shownQuery = query;
    const asked = new URLSearchParams(query);
    filter = fill(form, asked);
    const unused = unusedOf(asked, filter).join(", ");
    ignored.hidden = !unused;
    setText(ignored, unused && `Ignored in the link, as not valid filters: ${unused}.`);
    if (list.contains(document.activeElement)) list.focus();
    await load([""]);
  }

  /** @param {Record<string, string>} wanted */
  function search(wanted) {
    shownQuery = undefined;
    go(auditAddress(wanted));
    refresh();
  }

  form.onsubmit = (event) => {
    event.preventDefault();
    clearFailure(form);
    if (!showInvalid(form)) search(read(form));
  };
  form.onreset = () => search({});

  form.prepend(ignored);
  const card = el("div.card", form, list, el("div.foot", count, newer, older));
  return { element: section("Audit trail", card, "h2"), refresh };
}

function filterForm() {
  const time = { type: "datetime-local", step: "1", max: "9999-12-31T23:59" };
  // Someone who is tracing a leak may paste the key itself, and the filter goes into the address.
  const plain = {
    pattern: "(?!\\s*(Bearer |stb_|eyJ)).*",
    title: "That is a secret. Search by name or id.",
  };
  const form = el(
    "form",
    el(
      "div.fields",
      el(
        "div.criteria",
        text("tenant", "Tenant", plain),
        choice("action", "Action", [["", "Any"], ...ACTIONS.map((one) => [one, inWords(one)])]),
        text("actor", "Actor", { ...plain, placeholder: "Such as operator/dana" }),
        text("target", "Target", { ...plain, placeholder: "Such as app/investors" }),
      ),
      el(
        "details",
        el("summary", "More filters"),
        el(
          "div.criteria",
          text("since", "From", time),
          text("until", "Before", time),
          text("request_id", "Request id", plain),
          text("trace_id", "Trace id", plain),
          text("client_address", "Client address", plain),
        ),
      ),
    ),
    el(
      "div.actions",
      el("button.primary", "Search"),
      Object.assign(el("button", "Clear"), { type: "reset" }),
    ),
  );
  return Object.assign(form, {
    className: "filter",
    noValidate: true,
    ariaLabel: "Filter the events",
  });
}

/** @param {HTMLFormElement} form Its times are local, and the API's are not. */
function read(form) {
  const given = Object.entries(valuesOf(form)).map(([name, value]) => [
    name,
    name === "since" || name === "until" ? new Date(value).toISOString() : value.trim(),
  ]);
  return Object.fromEntries(given.filter(([, value]) => value));
}

/**
 * Shows `query` in the form, and returns as much of it as the form can show.
 * @param {HTMLFormElement} form
 * @param {URLSearchParams} query
 */
function fill(form, query) {
  for (const control of controlsOf(form)) {
    const value = query.get(control.name) ?? "";
    control.value = control.type === "datetime-local" ? localTime(new Date(value)) : value;
    if (control.value) control.closest("details")?.setAttribute("open", "");
  }
  return read(form);
}

/** @type {(query: URLSearchParams, filter: Record<string, string>) => string[]} */
const unusedOf = (query, filter) =>
  [...query]
    .filter(([name, value]) => value && !(Object.hasOwn(filter, name) && value === query.get(name)))
    .map(([name]) => name);

/** @param {Date} time */
const localTime = (time) =>
  new Date(time.getTime() - 60_000 * time.getTimezoneOffset()).toJSON()?.slice(0, 19) ?? "";
