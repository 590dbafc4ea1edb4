// @ts-nocheck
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
  const parts = [status.postgres, status.redis, status.vault, status.listener_certificate];
  const hints = parts.map((part) => part?.hint).filter(Boolean);
  const rest = [...findings.map((finding) => `${finding}.`), working(status.apps)].join(" ");
  const store = (name, { up }, writable = up) =>
    el(
      `li.flag.${isCurrent ? (writable ? "good" : "bad") : "calm"}`,
      icon(writable ? "ready" : "failing"),
      el("span", `${name} ${writable ? "up" : up ? "read-only" : "down"}`),
    );

  document.title = `${title} · sei-token-broker`;
  byId("banner").className = `card banner ${tone}`;
  draw(byId("banner"), [title, rest, hints, tone, status.version, status.vault], () => [
    el("span.emblem", icon(shape)),
    el(
      "div",
      el("h2", title),
      [rest.trim(), ...hints].map((text) => text && el("p", text)),
    ),
    el(
      "ul.stores",
      store("Postgres", status.postgres, status.writable),
      store("Redis", status.redis),
      status.vault && store("Vault", status.vault),
      el("li.muted", `Version ${status.version}`),
    ),
  ]);
}

export function showWaiting(words) {
  byId("banner").className = "card banner calm";
  draw(byId("banner"), words, () => [el("span.emblem", icon("idle")), el("div", el("h2", words))]);
}

/** Only the worst 100 are listed. Certificates and keys come last, so after one the rest are too. */
function tally({ apps, attention, attention_total }) {
  const listed = attention ?? [];
  const isExpiry = ({ kind }) => /^(certificate|key)_expir/.test(kind);
  const troubled = apps ? apps.paused + apps.failing : 0;
  const calls = listed.filter(({ kind }) => kind === "calls_failing").length;
  const issuers = listed.filter(({ target }) => target.startsWith("issuer/")).length;
  const unlisted = (attention_total ?? 0) - listed.length;
  const expiring =
    listed.filter(isExpiry).length + (listed.slice(-1).some(isExpiry) ? unlisted : 0);
  const others = (attention_total ?? 0) - troubled - calls - issuers - expiring;
  return { troubled, calls, issuers, expiring, others };
}

function findingsOf(status) {
  const { postgres, redis, vault, listener_certificate, writable } = status;
  const { troubled, calls, issuers, expiring, others } = tally(status);
  return [
    !postgres.up && "Postgres is down",
    postgres.up && writable === false && "Postgres takes no writes",
    troubled > 0 && `${counted(troubled, "app")} cannot get new tokens`,
    calls > 0 && `Most calls of ${counted(calls, "app")} fail`,
    issuers > 0 && `The keys of ${counted(issuers, "issuer")} cannot be loaded`,
    !redis.up && "Redis is down",
    vault?.up === false && "Vault cannot be used",
    listener_certificate?.hint && "The broker's own certificate needs attention",
    expiring > 0 &&
      `${counted(expiring, "certificate or key needs", "certificates or keys need")} replacing`,
    others > 0 && `${counted(others, "other thing needs", "other things need")} attention`,
  ].filter(Boolean);
}

function working(apps) {
  if (!apps) return "";
  if (apps.total === 0) return "The broker is ready for its first app.";
  const fine = apps.ready + apps.idle;
  return `${counted(fine, "app is", "apps are")} ready or idle.`;
}
