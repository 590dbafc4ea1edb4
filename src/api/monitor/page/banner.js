// The health banner: the worst thing first, in one line.

import { byId, counted, draw, el, icon } from "./dom.js";

const LOOKS = {
  ok: ["good", "ready"],
  warning: ["warn", "clock"],
  degraded: ["bad", "failing"],
};

export function showBanner(status, isCurrent) {
  const [tone, shape] = isCurrent ? (LOOKS[status.status] ?? LOOKS.degraded) : ["calm", "idle"];
  const findings = findingsOf(status);
  const headline = findings.shift() ?? "All is well";
  const title = isCurrent ? headline : `Last known: ${headline}`;
  const hints = [status.postgres.hint, status.redis.hint].filter(Boolean);
  const rest = [...findings.map((finding) => `${finding}.`), working(status.apps)].join(" ");
  const store = (name, { up }, writable = up) =>
    el(
      `li.flag.${isCurrent ? (writable ? "good" : "bad") : "calm"}`,
      icon(writable ? "ready" : "failing"),
      el("span", `${name} ${writable ? "up" : up ? "read-only" : "down"}`),
    );

  document.title = `${title} · sei-token-broker`;
  byId("banner").className = `card banner ${tone}`;
  draw(byId("banner"), [title, rest, hints, tone, status.version], () => [
    el("span.emblem", icon(shape)),
    el("div", el("h2", title), [rest.trim(), ...hints].map((text) => text && el("p", text))),
    el(
      "ul.stores",
      store("Postgres", status.postgres, status.writable),
      store("Redis", status.redis),
      el("li.muted", `Version ${status.version}`),
    ),
  ]);
}

export function showWaiting(words) {
  byId("banner").className = "card banner calm";
  draw(byId("banner"), words, () => [el("span.emblem", icon("idle")), el("div", el("h2", words))]);
}

function findingsOf({ postgres, redis, writable, apps, attention_total }) {
  const troubled = apps ? apps.paused + apps.failing : 0;
  const expiring = (attention_total ?? 0) - troubled;
  return [
    !postgres.up && "Postgres is down",
    postgres.up && writable === false && "Postgres takes no writes",
    troubled > 0 && `${counted(troubled, "app")} cannot get new tokens`,
    !redis.up && "Redis is down",
    expiring > 0 &&
      `${counted(expiring, "certificate or key needs", "certificates or keys need")} replacing`,
  ].filter(Boolean);
}

function working(apps) {
  if (!apps) return "";
  if (apps.total === 0) return "The broker is ready for its first app.";
  const fine = apps.ready + apps.idle;
  return `${counted(fine, "app is", "apps are")} ready or idle.`;
}
