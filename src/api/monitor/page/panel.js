// The panel at the side, which holds one app or one caller.

import { go } from "./address.js";
import { byId, draw, erase, rememberFocus, setText } from "./dom.js";
import { fullName } from "./marks.js";

/** @import { Problem } from "./session.js" */
/** @import { View } from "./views.js" */

const dialog = /** @type {HTMLDialogElement} */ (byId("detail"));
const [title, body, note] = ["title", "body", "note"].map((part) => byId(`detail-${part}`));

/** @type {{ address: string, behind: string, view: View } | null} */
let shown = null;
let restoreFocus = () => {};

/**
 * Opens the panel for the present address, or refreshes it.
 * @param {{ tenant: string, name: string, behind: string, build: () => View }} subject
 */
export async function showPanel({ tenant, name, behind, build }) {
  if (shown?.address !== location.hash) {
    shown = { address: location.hash, behind, view: build() };
    draw(title, [tenant, name], () => fullName(tenant, name));
    body.replaceChildren();
    tell("");
    if (dialog.open) byId("close").focus();
    else open();
  }
  const mine = shown;
  try {
    await mine.view.refresh();
    if (mine !== shown) return;
    if (!body.hasChildNodes()) body.append(mine.view.element);
    tell("");
  } catch (error) {
    if (mine !== shown) return;
    const { status, message } = /** @type {Problem} */ (error);
    if (status === 404) body.replaceChildren();
    tell(`${body.hasChildNodes() ? "This is out of date. " : ""}${message}`);
  }
}

export function hidePanel() {
  if (!shown) return;
  shown = null;
  dialog.close();
  erase(title);
  body.replaceChildren();
  restoreFocus();
}

function open() {
  restoreFocus = rememberFocus();
  dialog.showModal();
}

/** @param {string} words */
function tell(words) {
  note.hidden = !words;
  setText(note, words);
}

byId("close").onclick = () => dialog.close();
dialog.onclick = (event) => {
  if (event.clientX < dialog.getBoundingClientRect().left && event.target === dialog)
    dialog.close();
};
dialog.onclose = () => {
  // Closed by the reader, and not by a change of address.
  if (shown && !dialog.open) go(shown.behind);
};
