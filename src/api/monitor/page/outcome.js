// Says how an action ended: in the panel if it is open, since all behind it is out of reach.

import { byId, el, icon } from "./dom.js";

/**
 * @param {string} words Empty to take the last ones away.
 * @param {string[]} warnings
 */
export function announce(words, warnings = []) {
  const places = [byId("outcome"), byId("detail-outcome")];
  for (const place of places) place.replaceChildren();
  // The state is at the top, and shows what the action has done.
  if (words) byId("detail").scrollTop = 0;
  places[byId("detail").hasAttribute("open") ? 1 : 0].append(
    ...(words ? [el("p.notice.good", icon("ready"), words)] : []),
    ...warnings.map((warning) => el("p.notice", icon("failing"), warning)),
  );
}

/** @param {Error} error Why a form could not be opened. */
export const complain = (error) => announce("", [error.message]);
