// @ts-nocheck
// Times, told by the broker's clock, since a laptop's may be wrong.

import { counted, el, setText } from "./dom.js";

export const DAY = 86_400_000;

let offset = 0;

export function setClock(brokerTime) {
  offset = Date.parse(brokerTime) - Date.now();
}

export const now = () => Date.now() + offset;

export function span(milliseconds) {
  const seconds = Math.round(Math.abs(milliseconds) / 1000);
  if (seconds < 60) return `${seconds} s`;
  if (seconds < 2 * 3600) return `${Math.floor(seconds / 60)} min`;
  if (seconds < 48 * 3600) return `${Math.round(seconds / 3600)} h`;
  return counted(Math.round(seconds / 86_400), "day");
}

export function ago(moment) {
  const passed = now() - moment;
  return passed < 3000 ? "just now" : `${span(passed)} ago`;
}

export const relative = (moment) => (moment > now() ? `in ${span(moment - now())}` : ago(moment));

const formatter = (options) => new Intl.DateTimeFormat(undefined, options).format;
export const date = formatter({ dateStyle: "medium" });
export const dateAndTime = formatter({ dateStyle: "medium", timeStyle: "long" });
const TO_THE_MINUTE = {
  month: "short",
  day: "numeric",
  hour: "2-digit",
  minute: "2-digit",
  hourCycle: "h23",
};
export const dayAndHour = formatter(TO_THE_MINUTE);
export const dayAndTime = formatter({ ...TO_THE_MINUTE, second: "2-digit" });

const updates = new WeakMap();

/** Runs `update` now, and at each tick for as long as the element is on the page. */
export function live(element, update) {
  element.dataset.live = "";
  updates.set(element, update);
  update();
  return element;
}

export function tick() {
  for (const element of document.querySelectorAll("[data-live]")) updates.get(element)();
}

/** A time in words that keep up with the clock, with the exact time as its tooltip. */
export function when(iso, words = ago) {
  const [element, moment] = [el("time"), Date.parse(iso)];
  element.dateTime = iso;
  element.title = dateAndTime(moment);
  return live(element, () => setText(element, words(moment)));
}
