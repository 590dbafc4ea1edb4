// Calls the broker's API with a key that is kept in memory alone.

/** @import { Held, Me } from "./types.js" */

const READ_TIMEOUT = 15_000;
/** A trial may wait a minute for its turn, and then for SEI. */
const CHANGE_TIMEOUT = 120_000;

/** An answer that is not a success, or with status 0 no answer at all. */
export class Problem extends Error {
  /**
   * @param {number} status
   * @param {string} detail
   * @param {{ hint?: string, request_id?: string, retryAfter?: number,
   *   upstream?: { cause: string, tracking_id: string | null } }} more
   */
  constructor(status, detail, more = {}) {
    super(detail);
    this.status = status;
    this.more = more;
  }

  get refusesKey() {
    return this.status === 401 || this.status === 403;
  }
}

/** Fires `change` after each change, and `lapse` when the reader must sign in again. */
export class Session extends EventTarget {
  /** @type {Me | null} */
  me = null;
  #key;
  #expiry = Infinity;
  #changes = 0;
  #ending = new AbortController();
  /** @type {Promise<void> | null} Requests wait for this, from a lapse until `resume`. */
  #renewal = null;
  #renewed = () => {};

  /** @param {string} key */
  constructor(key) {
    super();
    this.#key = key;
  }

  /** Requests under way are abandoned and never settle, so that no late answer is shown. */
  end() {
    this.#key = "";
    this.#renewal = new Promise(() => {});
    this.#ending.abort();
  }

  get ending() {
    return this.#ending.signal;
  }

  get hasLapsed() {
    return this.#renewal !== null;
  }

  checkExpiry() {
    if (Date.now() >= this.#expiry) this.#lapse("");
  }

  /** @param {Session} successor The same reader's, whose key this session goes on with. */
  resume(successor) {
    [this.#key, this.#expiry, this.me] = [successor.#key, successor.#expiry, successor.me];
    this.#renewal = null;
    this.#renewed();
  }

  /** Asks who the reader is and what they may do, which can change at any time. */
  async identify() {
    const { body, headers } = await this.#request("GET", "me");
    // During an upgrade, an older replica answers with fewer fields.
    this.me = { ...this.me, ...body };
    const life = body.expires_at ? Date.parse(body.expires_at) - brokerTime(headers) : Infinity;
    this.#expiry = Date.now() + life;
  }

  /** @param {string} [tenant] Without it: in any tenant. */
  mayChange(tenant) {
    const roles = this.me?.tenant_roles ?? {};
    const own = tenant ? [roles[tenant]] : Object.values(roles);
    return [this.me?.platform_role, ...own].includes("admin");
  }

  /** @param {string} path */
  async get(path) {
    return (await this.#request("GET", path)).body;
  }

  /**
   * @param {string} path
   * @returns {Promise<Held<any>>}
   */
  async hold(path) {
    const changesBefore = this.#changes;
    const { body, headers } = await this.#request("GET", path);
    // A proxy that compresses marks the tag as weak, and then it would never match.
    const etag = headers.get("ETag")?.replace(/^W\//, "") ?? "";
    const readAt = new Date(brokerTime(headers)).toISOString();
    return { path, etag, value: body, readAt, changesBefore };
  }

  /**
   * A form's own copy, so that no refresh hides a conflict from it. It is read again if this
   * session has changed anything since, or a quick reader would conflict with themselves.
   * @type {<T>(record: Held<T>) => Promise<Held<T>>}
   */
  async copyOf(record) {
    return record.changesBefore === this.#changes ? { ...record } : this.hold(record.path);
  }

  /**
   * Every page of a collection.
   * @param {string} path
   * @param {Record<string, string>} filter
   */
  async list(path, filter = {}) {
    const query = new URLSearchParams({ ...filter, limit: "1000" });
    const items = [];
    for (;;) {
      const page = await this.get(`${path}?${query}`);
      items.push(...page.items);
      if (!page.next_cursor) return items;
      query.set("cursor", page.next_cursor);
    }
  }

  /**
   * @param {"POST" | "PATCH" | "DELETE"} method
   * @param {string} path
   * @param {{ body?: object, etag?: string }} content
   */
  async change(method, path, content = {}) {
    try {
      return (await this.#request(method, path, content)).body;
    } finally {
      // After a failure too: a refused trial can pause an app.
      this.#changes++;
      setTimeout(() => this.dispatchEvent(new Event("change")));
    }
  }

  /**
   * A 401 means that nothing was done, so the request is sent again once the reader is back.
   * @param {string} method
   * @param {string} path
   * @param {{ body?: object, etag?: string }} content
   * @returns {Promise<{ body: any, headers: Headers }>}
   */
  async #request(method, path, content = {}) {
    for (;;) {
      await this.#renewal;
      const key = this.#key;
      const answer = await send(method, path, { ...content, key, ending: this.ending });
      const isRefused =
        answer instanceof Problem && (path === "me" ? answer.refusesKey : answer.status === 401);
      if (isRefused && this.me) {
        if (key === this.#key) this.#lapse(answer.message);
        continue;
      }
      await this.#renewal;
      if (answer instanceof Problem) throw answer;
      return answer;
    }
  }

  /** @param {string} reason */
  #lapse(reason) {
    if (this.#renewal) return;
    this.#key = "";
    this.#renewal = new Promise((resolve) => (this.#renewed = resolve));
    this.dispatchEvent(new CustomEvent("lapse", { detail: reason }));
  }
}

/** @param {Headers} headers Of an answer. */
const brokerTime = (headers) => Date.parse(headers.get("Date") ?? "") || Date.now();

/**
 * @param {string} method
 * @param {string} path
 * @param {{ key: string, ending: AbortSignal, body?: object, etag?: string }} request
 */
async function send(method, path, { key, ending, body, etag }) {
  const timeout = AbortSignal.timeout(method === "GET" ? READ_TIMEOUT : CHANGE_TIMEOUT);
  const answer = await fetch(`../admin/${path}`, {
    method,
    headers: {
      Authorization: `Bearer ${key}`,
      ...(body && { "Content-Type": "application/json" }),
      ...(etag && { "If-Match": etag }),
    },
    body: JSON.stringify(body),
    cache: "no-store",
    signal: AbortSignal.any([ending, timeout]),
  }).catch(() => null);
  const doubt = method === "GET" ? "" : " The change may have been made all the same.";
  if (!answer) return new Problem(0, `The broker is not answering.${doubt}`);

  const { ok, status, headers } = answer;
  // A load balancer may answer in the broker's place, and not in JSON.
  const json = status === 204 ? {} : await answer.json().catch(() => null);
  if (ok && json) return { body: json, headers };
  const detail = json?.detail ?? `The answer (HTTP ${status}) is not the broker's.${doubt}`;
  return new Problem(status, detail, { ...json, retryAfter: Number(headers.get("Retry-After")) });
}
