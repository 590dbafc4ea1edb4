// Applies the reader's edit of a grant to the grant as it is now, which another may have changed.

import { Problem } from "./session.js";

/** @import { Grant } from "./types.js" */
/** @typedef {string[] | undefined} List Without one, all is allowed. */

/**
 * @param {Grant} before What the form began with.
 * @param {Grant} mine What it holds.
 * @param {Grant} theirs What is stored.
 * @param {number} position By which a refusal names its field.
 * @returns {Grant}
 */
export function mergeGrant(before, mine, theirs, position) {
  /** @param {"actions" | "methods" | "path_prefixes"} name */
  function list(name) {
    const [was, wanted, stored] = [before[name], mine[name], theirs[name]];
    if (isSame(was, wanted) || isSame(wanted, stored)) return stored;
    if (isSame(was, stored)) return wanted;
    // What either has added stays, and what either has taken away goes.
    const kept = [...new Set([...(stored ?? []), ...(wanted ?? [])])].filter(
      (item) => !allows(was, item) || (allows(wanted, item) && allows(stored, item)),
    );
    if (wanted && kept.length > 0) return kept;
    throw new Problem(
      409,
      `\`grants[${position}].${name}\` would be empty after both changes, which ` +
        `${name === "actions" ? "allows nothing" : "means no limit"}. Cancel, and begin again.`,
    );
  }
  /** @param {"max_concurrent" | "max_per_second"} name */
  const limit = (name) => (`${mine[name]}` === `${before[name]}` ? theirs : mine)[name];

  const grant = { app: theirs.app, actions: list("actions") ?? [] };
  // The rest narrows the proxy, and goes with it.
  if (!mine.actions.includes("proxy") && !grant.actions.includes("proxy")) return grant;
  return {
    ...grant,
    methods: list("methods"),
    path_prefixes: list("path_prefixes"),
    max_concurrent: limit("max_concurrent"),
    max_per_second: limit("max_per_second"),
  };
}

/** @type {(one: List, other: List) => boolean} */
const isSame = (one, other) => one?.toSorted().join("\n") === other?.toSorted().join("\n");

/** @type {(list: List, item: string) => boolean} A prefix also allows the paths under it. */
const allows = (list, item) =>
  list?.some((one) => one === item || item.startsWith(one.replace(/\/?$/, "/"))) ?? true;
