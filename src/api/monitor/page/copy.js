// A text with a button that copies it.

import { button, el, setText } from "./dom.js";

/**
 * @param {string} heading
 * @param {string} label
 * @param {HTMLElement} content
 */
export function copyable(heading, label, content) {
  const result = Object.assign(el("span.muted"), { role: "status" });
  const control = button(label, async () => {
    setText(result, (await copy(content)) ? "Copied" : "Selected: copy it by hand");
  });
  control.onblur = () => setText(result, "");
  return el(
    "div.copyable",
    el("div.titled", el("h3", heading), result, control),
    el("pre.whole", content),
  );
}

/** @param {HTMLElement} content */
async function copy(content) {
  try {
    await navigator.clipboard.writeText(content.textContent ?? "");
    return true;
  } catch {
    // A page on plain HTTP has no clipboard API, and a browser may refuse it.
    getSelection()?.selectAllChildren(content);
    return document.execCommand("copy");
  }
}
