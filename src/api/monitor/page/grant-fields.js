// One grant: its fields in a form, and its terms in words.

import { appNames } from "./apps.js";
import { el } from "./dom.js";
import { A_NAME, group, lines, linesOf, suggest, text, tick, valuesOf } from "./fields.js";

/** @import { Grant } from "./types.js" */

const METHODS = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];

/**
 * @param {string} tenant
 * @param {Grant} grant What the fields begin with.
 * @param {boolean} isStored Then its app cannot change.
 */
export function grantFields(tenant, grant, isStored = false) {
  /** @type {(name: "actions" | "methods", value: string, label: string) => HTMLElement} */
  const option = (name, value, label) =>
    tick(name, label, { value, checked: grant[name]?.includes(value) ?? false });
  /** @type {(name: "max_concurrent" | "max_per_second", label: string) => HTMLElement} */
  const limit = (name, label) =>
    text(name, label, {
      inputMode: "numeric",
      value: `${grant[name] ?? ""}`,
      hint: "On each replica.",
    });

  const methods = group(
    "Only these methods",
    METHODS.map((one) => option("methods", one, one)),
  );
  methods.className = "options";
  const narrowing = el(
    "div.columns",
    el("p.hint", "These narrow the proxy. What is left empty sets no limit."),
    methods,
    lines("path_prefixes", "Only these paths", {
      value: grant.path_prefixes?.join("\n") ?? "",
      hint: "One prefix a line, such as /v1/investors.",
    }),
    limit("max_concurrent", "Most calls at once"),
    limit("max_per_second", "Most calls a second"),
  );
  const element = group(
    "Grant",
    !isStored && suggest("app", "App", () => appNames(tenant), { ...A_NAME, value: grant.app }),
    option("actions", "token", "Read tokens"),
    option("actions", "proxy", "Call SEI through the proxy"),
    narrowing,
  );

  /** @param {string} name */
  const ticked = (name) =>
    [...element.querySelectorAll("input")]
      .filter((input) => input.name === name && input.checked && !input.closest("[hidden]"))
      .map((input) => input.value);
  element.onchange = () => (narrowing.hidden = !ticked("actions").includes("proxy"));
  narrowing.hidden = !grant.actions.includes("proxy");

  /**
   * @param {number} position In the list that is sent, by which a refusal names its fields.
   * @returns {Grant}
   */
  function read(position) {
    element.name = `grants[${position}].`;
    const { app = grant.app, path_prefixes, max_concurrent, max_per_second } = valuesOf(element);
    const unlessEmpty = (/** @type {string[]} */ list) => (list.length > 0 ? list : undefined);
    return {
      app,
      actions: ticked("actions"),
      methods: unlessEmpty(ticked("methods")),
      path_prefixes: unlessEmpty(linesOf(path_prefixes)),
      max_concurrent,
      max_per_second,
    };
  }
  return { element, read };
}

/** @param {Grant} grant */
export const terms = ({ actions, methods, path_prefixes, max_concurrent, max_per_second }) =>
  [
    actions.join(", "),
    methods?.join(", "),
    path_prefixes?.join(", "),
    max_concurrent && `${max_concurrent} at once`,
    max_per_second && `${max_per_second} a second`,
  ]
    .filter(Boolean)
    .join(" · ");
