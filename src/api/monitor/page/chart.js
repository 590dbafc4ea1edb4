// Bars of usage. Failures have a strip and a scale of their own, or a few would not be seen.

import { el, number, svg } from "./dom.js";

/** @import { Counts } from "./types.js" */
/** @typedef {Counts & { label: string }} Bar */

/** @type {{ name: keyof Counts, label: string }[]} */
export const SERIES = [
  { name: "token_reads", label: "Token reads" },
  { name: "proxy_calls", label: "Proxied calls" },
  { name: "failures", label: "Failures" },
];

const short = new Intl.NumberFormat("en", { notation: "compact" }).format;

/** @param {Counts} counts */
const described = (counts) =>
  SERIES.map(({ name, label }) => `${label}: ${number(counts[name])}`).join(". ");

/**
 * @param {Bar[]} bars Oldest first.
 * @param {Counts} total
 * @param {string} each How long a bar is for.
 */
export function chart(bars, total, each) {
  const plots = el(
    "div.plots",
    plot(bars, ["token_reads", "proxy_calls"], 112),
    total.failures > 0 && plot(bars, ["failures"], 32),
    el(
      "div.scale",
      el("span", bars[0].label),
      el("span", `A bar for each ${each}`),
      el("span", "now"),
    ),
  );
  Object.assign(plots, { role: "img", ariaLabel: `Usage for each ${each}. ${described(total)}.` });
  const legend = SERIES.map(({ name, label }) =>
    el("li", el(`span.swatch.${name}`), `${label} `, el("strong", number(total[name]))),
  );
  return el("div.chart", el("ul.legend", legend), plots);
}

/**
 * @param {Bar[]} bars
 * @param {(keyof Counts)[]} names Stacked from the bottom.
 * @param {number} height In pixels.
 */
function plot(bars, names, height) {
  const top = roundUp(
    Math.max(...bars.map((bar) => names.reduce((sum, name) => sum + bar[name], 0))),
  );
  const columns = bars.map((bar, x) => {
    let y = height;
    const blocks = names
      .filter((name) => bar[name] > 0)
      .map((name) => {
        // Any traffic at all is visible.
        const size = Math.max((height * bar[name]) / top, 2);
        y -= size;
        return svg("rect", { class: name, x: x + 0.12, y, width: 0.76, height: size });
      });
    const column = svg("rect", { class: "column", x, width: 1, height });
    return svg("g", {}, svg("title", {}, `${bar.label}. ${described(bar)}.`), column, ...blocks);
  });
  const frame = { viewBox: `0 0 ${bars.length} ${height}`, preserveAspectRatio: "none", height };
  return [el("div.axis", el("span", short(top)), el("span", "0")), svg("svg", frame, ...columns)];
}

/** @param {number} count To the next of 1, 2, 5, 10, 20 and so on. */
function roundUp(count) {
  const power = 10 ** Math.floor(Math.log10(Math.max(count, 1)));
  return power * ([1, 2, 5].find((step) => step * power >= count) ?? 10);
}
