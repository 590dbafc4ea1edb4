// Builds elements. A string child always becomes text, so no data is ever read as markup.

/** @typedef {Node | string | false | null | undefined | Children} Child */
/** @typedef {{ [position: number]: Child, length: number }} Children */
/**
 * @template {string} Tag
 * @typedef {Tag extends `${infer Name}.${string}` ? Name : Tag} NameOf
 */

/** @param {string} id */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

let ids = 0;
export const uniqueId = () => `id-${++ids}`;

/**
 * @template {string} Tag
 * @param {Tag} tag It may carry classes, as in `p.muted.small`.
 * @param {Child[]} children Absent ones are left out.
 * @returns {HTMLElementTagNameMap[NameOf<Tag> & keyof HTMLElementTagNameMap]}
 */
export function el(tag, ...children) {
  const [name, ...classes] = tag.split(".");
  const element = document.createElement(name);
  element.classList.add(...classes);
  element.append(...present(children));
  return /** @type {any} */ (element);
}

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 * @param {Child[]} children
 */
export function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, `${value}`);
  element.append(...present(children));
  return element;
}

/** @param {string} name */
export const icon = (name) =>
  svg("svg", { class: "icon", "aria-hidden": "true" }, svg("use", { href: `#icon-${name}` }));

/**
 * @param {string} label
 * @param {() => unknown} onClick
 * @param {string} [fullLabel] For a screen reader, where several have the same label.
 */
export function button(label, onClick, fullLabel) {
  const element = Object.assign(el("button", label), { type: "button", ariaLabel: fullLabel });
  element.dataset.key = fullLabel ?? label;
  element.onclick = () => void onClick();
  return element;
}

/** @type {(href: string, content: Child) => HTMLAnchorElement} */
export function link(href, content) {
  const element = Object.assign(el("a", content), { href });
  element.dataset.key = href;
  return element;
}

/**
 * @param {string | [string, Child]} title With any controls that go beside it.
 * @param {Child} content
 * @param {"h2" | "h3"} level
 */
export function section(title, content, level = "h3") {
  const [heading, controls] = typeof title === "string" ? [title] : title;
  return el("section", el("div.titled", el(level, heading), controls), content);
}

/**
 * A description list, without the terms that have no value.
 * @param {Child[][]} pairs
 */
export function facts(pairs) {
  const given = pairs.filter(([, value]) => value);
  return el(
    "dl.facts",
    given.map(([term, value]) => el("div", el("dt", term), el("dd", value))),
  );
}

/** @type {(headings: string[], rows: Child[][]) => HTMLTableElement} */
export function table(headings, rows) {
  const head = headings.map((heading) => Object.assign(el("th", heading), { scope: "col" }));
  /** @type {(content: Child, column: number) => HTMLElement} */
  const cell = (content, column) => {
    const element = el("td", content);
    // At phone width a list has no header row, so each cell carries its label.
    if (column > 0) element.dataset.label = headings[column];
    return element;
  };
  const body = rows.map((row) => el("tr", row.map(cell)));
  return el("table.list", el("thead", el("tr", head)), el("tbody", body));
}

/**
 * Screen readers announce every write to a live region, so an unchanged text is left alone.
 * @type {(element: Element, text: string) => void}
 */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

const drawnFrom = new WeakMap();

/**
 * Fills `container` from `build`, unless `data` is as it was: a refresh must not take away a
 * selection, or the focus.
 * @type {(container: Element, data: unknown, build: () => Child) => void}
 */
export function draw(container, data, build) {
  const signature = JSON.stringify(data);
  if (drawnFrom.get(container) === signature) return;
  drawnFrom.set(container, signature);
  const restoreFocus = container.contains(document.activeElement) && rememberFocus(container);
  container.replaceChildren(...present([build()]));
  if (restoreFocus) restoreFocus();
}

/** @param {Element} container */
export const erase = (container) => draw(container, null, () => []);

/**
 * Returns a function that puts the focus back: on the same element, on the one that was drawn in
 * its place with the same `data-key`, or else on what is around it.
 * @param {Element | null} [scope] Something around it that is not drawn again.
 */
export function rememberFocus(scope = document.activeElement?.closest("[id]:has([data-key])")) {
  const focused = /** @type {HTMLElement} */ (document.activeElement);
  const same = `[data-key="${CSS.escape(focused.dataset.key ?? "")}"]`;
  return () => {
    const next = focused.isConnected
      ? focused
      : (scope?.querySelector(same) ?? scope?.closest("[tabindex]"));
    if (next instanceof HTMLElement) next.focus({ preventScroll: true });
  };
}

/** Returns a filter for promises, which never settles one that a later one has overtaken. */
export function newestOnly() {
  let [asked, answered] = [0, 0];
  /** @type {<T>(promise: Promise<T>) => Promise<T>} */
  const newest = (promise) => {
    const turn = ++asked;
    return promise.finally(() => (turn < answered ? new Promise(() => {}) : (answered = turn)));
  };
  return newest;
}

/** @param {number} count */
export const number = (count) => count.toLocaleString("en");

/** @type {(count: number, one: string, many?: string) => string} */
export const counted = (count, one, many = `${one}s`) =>
  `${number(count)} ${count === 1 ? one : many}`;

/** @type {(children: any[]) => (Node | string)[]} */
const present = (children) => children.flat(Infinity).filter(Boolean);
