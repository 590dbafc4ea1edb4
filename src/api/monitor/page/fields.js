// The fields of forms. Each is named as the API names it, so that a refusal can find it.

import { NAME } from "./address.js";
import { button, el, setText, uniqueId } from "./dom.js";

/** @import { Child } from "./dom.js" */
/** @typedef {HTMLInputElement | HTMLSelectElement | HTMLTextAreaElement} Control */
/** @typedef {Partial<HTMLInputElement> & { hint?: Child }} Options */

const MOST_SUGGESTIONS = 20;
const MOST_CHOICES = 200;

/** @type {Options} */
export const A_NAME = {
  required: true,
  pattern: NAME,
  title: "Use up to 63 letters, digits, dots, dashes and underscores, the first a letter or digit.",
};

/**
 * @param {Control} control
 * @param {string} name
 * @param {string} label
 * @param {Options} options
 */
function field(control, name, label, { hint, ...properties }) {
  const id = uniqueId();
  Object.assign(control, { id, name, spellcheck: false, autocapitalize: "off" }, properties);
  control.setAttribute("aria-describedby", `${id}-hint`);
  return el(
    "div.field",
    Object.assign(el("label", label), { htmlFor: id }),
    control,
    Object.assign(el("p.hint", hint), { id: `${id}-hint` }),
  );
}

/** @type {(name: string, label: string, options?: Options) => HTMLElement} */
export const text = (name, label, options = {}) =>
  field(el("input"), name, label, { autocomplete: "off", ...options });

/** @type {typeof text} */
export const lines = (name, label, options = {}) => field(el("textarea"), name, label, options);

/** @type {typeof text} */
export const tick = (name, label, options = {}) =>
  text(name, label, { type: "checkbox", value: "true", ...options });

/**
 * It can be shown, since a mistyped password counts towards a lockout.
 * @type {typeof text}
 */
export function secret(name, label, options = {}) {
  const input = el("input");
  // Browsers ignore "off" here, and would fill in a key that was saved at sign-in.
  const hidden = { type: "password", autocomplete: /** @type {const} */ ("new-password") };
  const element = field(input, name, label, { ...hidden, ...options });
  const toggle = button("Show", () => {
    const wasHidden = input.type === "password";
    Object.assign(input, wasHidden ? { type: "text", autocomplete: "off" } : hidden);
    setText(toggle, wasHidden ? "Hide" : "Show");
  });
  element.querySelector("label")?.setAttribute("id", `${input.id}-label`);
  toggle.setAttribute("aria-describedby", `${input.id}-label`);
  input.after(toggle);
  element.classList.add("secret");
  return element;
}

/**
 * @param {string} name
 * @param {string} label
 * @param {string[][]} choices Each a value, and its label if that differs.
 * @param {Options} options
 */
export function choice(name, label, choices, options = {}) {
  const select = el(
    "select",
    choices.map(([value, words = value]) => new Option(words, value)),
  );
  return field(select, name, label, options);
}

/**
 * Text, with the first few of any number of names that match it.
 * @param {string} name
 * @param {string} label
 * @param {() => string[]} names
 * @param {Options} options
 */
export function suggest(name, label, names, options = {}) {
  const [input, list] = [el("input"), Object.assign(el("datalist"), { id: uniqueId() })];
  input.setAttribute("list", list.id);
  input.onfocus = input.oninput = () => {
    const found = names().filter((one) => one.includes(input.value.toLowerCase()));
    list.replaceChildren(...found.slice(0, MOST_SUGGESTIONS).map((one) => new Option(one)));
  };
  const element = field(input, name, label, { autocomplete: "off", ...options });
  element.append(list);
  return element;
}

/**
 * @param {string[]} tenants
 * @param {string} value
 */
export function tenantField(tenants, value = "") {
  const choices = [...(value ? [] : [["", "Choose…"]]), ...tenants.map((name) => [name])];
  return tenants.length > MOST_CHOICES
    ? suggest("tenant", "Tenant", () => tenants, { ...A_NAME, value })
    : choice("tenant", "Tenant", choices, { required: true, value });
}

/** @type {(legend: string, ...fields: Child[]) => HTMLFieldSetElement} */
export const group = (legend, ...fields) => el("fieldset", el("legend", legend), fields);

/**
 * Those that apply: a hidden field is neither checked nor sent.
 * @param {Element} part
 */
export function controlsOf(part) {
  const all = /** @type {NodeListOf<Control>} */ (part.querySelectorAll("input, select, textarea"));
  return [...all].filter((control) => !control.closest("[hidden]"));
}

/**
 * What is filled in or ticked, by name. Nothing is trimmed, since a secret must arrive as typed.
 * @param {Element} part
 */
export function valuesOf(part) {
  const isGiven = (/** @type {Control} */ control) =>
    control.type === "checkbox" ? control.matches(":checked") : control.value;
  return Object.fromEntries(
    controlsOf(part)
      .filter(isGiven)
      .map(({ name, value }) => [name, value]),
  );
}

/** @param {string} value Of a `lines` field. */
export const linesOf = (value = "") =>
  value
    .split("\n")
    .map((line) => line.trim())
    .filter(Boolean);
