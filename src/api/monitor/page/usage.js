// An app's usage over a period: as a chart, as the same figures in a table, and by caller.

import { SERIES, chart } from "./chart.js";
import { button, draw, el, newestOnly, number, section, table } from "./dom.js";
import { none } from "./marks.js";
import { DAY, dayAndHour, now } from "./time.js";

/** @import { Bar } from "./chart.js" */
/** @import { Session } from "./session.js" */
/** @import { Counts, Usage } from "./types.js" */
/** @import { View } from "./views.js" */

const HOUR = DAY / 24;
/** A month of usage is too much to sum at every refresh. */
const FRESH_FOR = 30_000;
const MOST_CALLERS = 20;
const PERIODS = [
  { label: "24 hours", bars: 24, step: HOUR, each: "hour" },
  { label: "7 days", bars: 28, step: 6 * HOUR, each: "6 hours" },
  { label: "30 days", bars: 30, step: DAY, each: "day" },
];

/** @type {(session: Session, tenant: string, app: string) => View} */
export function usageView(session, tenant, app) {
  const [figure, byTime, byCaller] = [el("div"), el("div"), el("div")];
  const figures = el("details", el("summary", "The chart as a table"), byTime);
  const newest = newestOnly();
  let [period, loadedAt] = [PERIODS[0], -Infinity];

  const buttons = PERIODS.map((one) =>
    button(one.label, () => {
      [period, loadedAt] = [one, -Infinity];
      refresh();
    }),
  );

  async function load() {
    const { bars: length, step, label, each } = period;
    const start = (Math.floor(now() / step) + 1 - length) * step;
    const filter = { tenant, app, since: new Date(start).toISOString() };
    const lists = ["hour", "caller"].map((group_by) =>
      session.list("usage", { ...filter, group_by }),
    );
    /** @type {Usage[][]} */
    const [hours, callers] = await newest(Promise.all(lists));

    const bars = Array.from({ length }, (_, position) => {
      const from = start + position * step;
      const within = hours.filter(({ hour }) => Math.floor((Date.parse(hour) - from) / step) === 0);
      return { label: dayAndHour(from), ...sum(within) };
    });
    const busy = bars.filter((bar) => traffic(bar) > 0).reverse();
    figures.hidden = busy.length === 0;
    draw(figure, bars, () =>
      busy.length > 0
        ? chart(bars, sum(bars), each)
        : none(`No reads or calls in the last ${label}.`),
    );
    draw(byTime, busy, () => countTable("From", busy));
    draw(byCaller, callers, () => callers.length > 0 && callerTable(callers));
  }

  async function refresh() {
    if (Date.now() - loadedAt < FRESH_FOR) return;
    loadedAt = Date.now();
    buttons.forEach((one, position) => (one.ariaPressed = String(PERIODS[position] === period)));
    await load().catch(({ message }) => {
      loadedAt = -Infinity;
      figures.hidden = true;
      draw(figure, message, () => none(`The usage cannot be read. ${message}`));
      draw(byCaller, null, () => null);
    });
  }

  figures.hidden = true;
  const periods = Object.assign(el("div.filters", buttons), { role: "group", ariaLabel: "Period" });
  return {
    element: section(["Usage", periods], el("div.usage", figure, byCaller, figures)),
    refresh,
  };
}

/** @type {(counts: Counts) => number} */
const traffic = (counts) => counts.token_reads + counts.proxy_calls;

/** @param {Counts[]} rows */
function sum(rows) {
  const total = { token_reads: 0, proxy_calls: 0, failures: 0 };
  for (const row of rows) for (const { name } of SERIES) total[name] += row[name];
  return total;
}

/** @param {Usage[]} callers */
function callerTable(callers) {
  const busiest = callers.toSorted((a, b) => traffic(b) - traffic(a));
  const rest = busiest.splice(MOST_CALLERS);
  return countTable("Caller", [
    ...busiest.map((row) => ({ ...row, label: row.caller ?? "A deleted caller" })),
    ...(rest.length > 0 ? [{ ...sum(rest), label: `${number(rest.length)} more` }] : []),
  ]);
}

/** @type {(heading: string, rows: Bar[]) => HTMLElement} */
function countTable(heading, rows) {
  const cells = rows.map((row) => [row.label, ...SERIES.map(({ name }) => number(row[name]))]);
  const element = table([heading, ...SERIES.map(({ label }) => label)], cells);
  element.className = "counts";
  return element;
}
