// A command that uses a new key, within what its grants allow.

import { copyable } from "./copy.js";
import { el, setText } from "./dom.js";
import { choice, text, valuesOf } from "./fields.js";

/** @import { Grant } from "./types.js" */

const MOST_CALLS = 50;
const READS = ["GET", "HEAD", "OPTIONS"];

/**
 * @param {Grant[]} grants
 * @param {string} key
 */
export function firstCall(grants, key) {
  const calls = [...grants.slice(0, MOST_CALLS).flatMap(callsOf), LIST];
  const labels = calls.map(({ label }, position) => [`${position}`, label]);
  const which = choice("call", "A first call", labels, {
    value: `${calls.findIndex(isReadyToRun)}`,
  });
  const path = text("path", "Path at SEI", { hint: "Of one of the app's APIs." });
  const [command, warning] = [el("code"), el("p.hint", "This call can change data at SEI.")];
  const chosen = () => calls[Number(valuesOf(which).call)];
  const input = /** @type {HTMLInputElement} */ (path.querySelector("input"));

  const write = () => {
    const { method, route } = chosen();
    const rest = path.hidden ? "" : input.value.replace(/^\/?/, "/");
    warning.hidden = READS.includes(method);
    setText(command, curl(method, route + rest, key));
  };
  const choose = () => {
    path.hidden = chosen().path === undefined;
    input.value = chosen().path ?? "";
    write();
  };
  which.onchange = choose;
  path.oninput = write;
  choose();
  return [which, path, copyable("Command", "Copy the command", command), warning];
}

/** @typedef {{ label: string, method: string, route: string, path?: string }} Call */

/** @type {Call} */
const LIST = { label: "List the apps that it may use", method: "GET", route: "tokens" };

/** @param {Call} call It needs no path that only the reader knows, and changes nothing. */
const isReadyToRun = ({ method, path }) => READS.includes(method) && path !== "/";

/** @type {(grant: Grant) => Call[]} */
function callsOf({ app, actions, methods = READS, path_prefixes: [prefix] = ["/"] }) {
  const token = { label: `Read a token of ${app}`, method: "GET", route: `tokens/${app}` };
  const proxy = {
    label: `Call ${app} through the proxy`,
    method: READS.find((method) => methods.includes(method)) ?? methods[0],
    route: `proxy/${app}`,
    // A prefix is matched against the decoded path.
    path: prefix.split("/").map(encodeURIComponent).join("/"),
  };
  return actions.map((action) => (action === "proxy" ? proxy : token));
}

/** @type {(method: string, path: string, key: string) => string} */
function curl(method, path, key) {
  // From the page's own address, so that it keeps a prefix that a proxy has added.
  const broker = new URL("..", location.href).href;
  const url = broker + path.replace(/[^\w.~!$&'()*+,;=:@/?%-]/gu, encodeURIComponent);
  const how = { GET: "", HEAD: " --head" }[method] ?? ` -X ${method}`;
  return `curl${how} ${quoted(url)} -H ${quoted(`Authorization: Bearer ${key}`)}`;
}

/** @param {string} word For a POSIX shell. */
const quoted = (word) => `'${word.replaceAll("'", "'\\''")}'`;
