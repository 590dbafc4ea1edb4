// The list of one tenant's callers. All are searched, but only the first few are drawn.

import { NAME, callerAddress, currentPlace, go } from "./address.js";
import { button, counted, draw, el, newestOnly, number, section, setText, table } from "./dom.js";
import { tenantField, text, valuesOf } from "./fields.js";
import { addCaller } from "./grants.js";
import { nameLink, none, someOf } from "./marks.js";
import { date, when } from "./time.js";

/** @import { Session } from "./session.js" */
/** @import { Caller } from "./types.js" */
/** @import { View } from "./views.js" */

const AT_A_TIME = 50;

/** @type {(session: Session) => View} */
export function callersView(session) {
  const [chooser, list, count] = [
    el("div"),
    el("div"),
    Object.assign(el("span"), { role: "status" }),
  ];
  const search = text("search", "Search by caller or app", { type: "search" });
  const add = button("Add a caller", () => addCaller(session, tenant));
  const more = button("Show more", () => {
    render(most + AT_A_TIME);
    list.querySelectorAll("a")[most - AT_A_TIME]?.focus();
  });
  const newest = newestOnly();
  /** @type {string[] | undefined} */
  let tenants;
  /** @type {Caller[]} */
  let callers = [];
  let [tenant, most] = ["", AT_A_TIME];

  /** @param {number} length */
  function render(length) {
    most = length;
    const wanted = (valuesOf(search).search ?? "").trim().toLowerCase();
    const found = callers.filter(({ name, grants }) =>
      [name, ...grants.map(({ app }) => app)].some((one) => one.includes(wanted)),
    );
    const shown = found.slice(0, most);
    more.hidden = shown.length === found.length;
    setText(count, (more.hidden ? "" : `${number(most)} of `) + counted(found.length, "caller"));
    draw(
      list,
      shown,
      () => shown.length > 0 && table(["Caller", "Apps", "Added"], shown.map(cells)),
    );
  }

  async function load() {
    tenants ??= (await newest(session.list("tenants"))).map(({ name }) => name);
    const wanted = currentPlace().tenant ?? tenants[0] ?? "";
    if (wanted !== tenant) {
      [tenant, callers] = [wanted, []];
      render(AT_A_TIME);
      // The reader may be stepping through the field by keyboard.
      if (valuesOf(chooser).tenant !== tenant)
        chooser.replaceChildren(tenantField(tenants, tenant));
    }
    add.hidden = !tenant || !session.mayChange(tenant);
    if (tenant) callers = await newest(session.list(`tenants/${tenant}/callers`));
    render(most);
  }

  chooser.onchange = () => {
    const chosen = valuesOf(chooser).tenant ?? "";
    if (new RegExp(`^${NAME}$`).test(chosen)) go(callerAddress({ tenant: chosen }));
  };
  search.oninput = () => render(AT_A_TIME);
  add.hidden = more.hidden = true;
  add.className = "primary";

  const card = el(
    "div.card",
    el("div.criteria", chooser, search),
    list,
    el("div.foot", count, more),
  );
  return {
    element: section(["Callers", add], card, "h2"),
    refresh: () => load().catch((problem) => setText(count, problem.message)),
  };
}

/** @param {Caller} caller */
function cells(caller) {
  const name = nameLink(callerAddress(caller), caller.name);
  const apps = caller.grants.map(({ app }) => app);
  return [name, someOf(apps, 3) || none("None"), when(caller.created_at, date)];
}
