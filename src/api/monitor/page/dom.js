// @ts-nocheck
// Builds elements. A string child always becomes text, so no data is ever read as markup.

export const byId = (id) => document.getElementById(id);

/** `tag` may carry classes, as in `p.muted.small`. Absent children are left out. */
export function el(tag, ...children) {
  const [name, ...classes] = tag.split(".");
  const element = document.createElement(name);
  element.classList.add(...classes);
  element.append(...present(children));
  return element;
}

export function icon(name) {
  const SVG = "http://www.w3.org/2000/svg";
  const [svg, use] = ["svg", "use"].map((tag) => document.createElementNS(SVG, tag));
  svg.setAttribute("class", "icon");
  svg.setAttribute("aria-hidden", "true");
  use.setAttribute("href", `#icon-${name}`);
  svg.append(use);
  return svg;
}

/** A description list of `[term, value]` pairs, without those that have no value. */
export function facts(pairs) {
  const given = pairs.filter(([, value]) => value);
  return el("dl.facts", given.map(([term, value]) => el("div", el("dt", term), el("dd", value))));
}

/** Screen readers announce every write to a live region, so an unchanged text is left alone. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

const drawnFrom = new WeakMap();

/**
 * Fills `container` from `build`, unless `data` is as it was: a refresh must not take away a
 * selection. The focus returns to the element that has the same `data-key`.
 */
export function draw(container, data, build) {
  const signature = JSON.stringify(data);
  if (drawnFrom.get(container) === signature) return;
  drawnFrom.set(container, signature);
  const key = container.contains(document.activeElement) && document.activeElement.dataset.key;
  container.replaceChildren(...present([build()]));
  if (key) refocus(container, key);
}

export function refocus(container, key) {
  container.querySelector(`[data-key="${CSS.escape(key)}"]`)?.focus({ preventScroll: true });
}

export function erase(container) {
  draw(container, null, () => []);
}

export const number = (count) => count.toLocaleString("en");

export const counted = (count, one, many = `${one}s`) =>
  `${number(count)} ${count === 1 ? one : many}`;

const present = (children) => children.flat(Infinity).filter(Boolean);
