// @ts-nocheck
// An app's recent mints: on an axis that ends now, and as a list that says the same in words.

import { el, icon, number, setText } from "./dom.js";
import { dayAndTime, live, now, span, when } from "./time.js";

const SHORTEST_AXIS = 10 * 60_000;

const succeeded = (mint) => mint.outcome === "minted";
const tone = (mint) => (succeeded(mint) ? "good" : "bad");

/** `mints` are newest first. */
export function timeline(mints) {
  if (mints.length === 0) return el("p.muted", "None yet. The first read of a token mints one.");
  return [axis(mints), el("ol.events", mints.map(event))];
}

function axis(mints) {
  const marks = mints.toReversed().map((mint) => ({
    at: Date.parse(mint.at),
    life: 1000 * (mint.life_seconds ?? 0),
    dot: el(`span.dot.${tone(mint)}`, !succeeded(mint) && icon("cross")),
    band: el("span.band"),
  }));
  const [start, middle] = [el("span"), el("span")];
  const figure = el(
    "div.timeline",
    el("div.track", marks.map(({ band }) => band), marks.map(({ dot }) => dot)),
    el("div.scale", start, middle, el("span", "now")),
  );
  figure.ariaHidden = "true";
  return live(figure, () => {
    const length = Math.max(1.05 * (now() - marks[0].at), SHORTEST_AXIS);
    const place = (moment) => Math.min(100 * (1 - (now() - moment) / length), 100);
    for (const { at, life, dot, band } of marks) {
      dot.style.left = band.style.left = `${place(at)}%`;
      band.style.width = `${place(at + life) - place(at)}%`;
    }
    setText(start, `${span(length)} ago`);
    setText(middle, `${span(length / 2)} ago`);
  });
}

function event(mint) {
  const what = succeeded(mint)
    ? `Minted in ${number(mint.duration_ms ?? 0)} ms`
    : ["Failed: ", el("code", mint.cause)];
  return el(
    "li",
    el(`span.flag.${tone(mint)}`, icon(succeeded(mint) ? "ready" : "failing")),
    el(
      "div",
      el("p", what, mint.actor !== "broker" && el("span.muted", `, tried by ${mint.actor}`)),
      mint.tracking_id && el("code.whole.muted", mint.tracking_id),
    ),
    when(mint.at, dayAndTime),
  );
}
