// @ts-nocheck
// Reads the broker's API with a key, which is kept in this tab alone.

const STORED_AS = "sei-token-broker.key";
const TIMEOUT = 15_000;

/** An answer that is not a success, or with status 0 no answer at all. */
export class Problem extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }

  get refusesKey() {
    return this.status === 401 || this.status === 403;
  }
}

export class Session {
  #key;
  #ending = new AbortController();

  constructor(key) {
    this.#key = key;
    withStorage((storage) => storage.setItem(STORED_AS, key));
  }

  /** The session from before a reload, if there was one. */
  static resume() {
    const key = withStorage((storage) => storage.getItem(STORED_AS));
    return key ? new Session(key) : null;
  }

  /** Also abandons the requests under way, so that no late answer is shown. */
  end() {
    this.#ending.abort();
    withStorage((storage) => storage.removeItem(STORED_AS));
  }

  get ended() {
    return this.#ending.signal.aborted;
  }

  status() {
    return this.#get("status");
  }

  async apps() {
    const apps = [];
    let cursor = null;
    do {
      const page = await this.#get(`apps?${new URLSearchParams({ limit: 1000, ...cursor })}`);
      apps.push(...page.items);
      cursor = page.next_cursor && { cursor: page.next_cursor };
    } while (cursor);
    return apps;
  }

  app({ tenant, name }) {
    return this.#get(`tenants/${tenant}/apps/${name}`);
  }

  async #get(path) {
    const answer = await fetch(`../admin/${path}`, {
      headers: { Authorization: `Bearer ${this.#key}` },
      signal: AbortSignal.any([this.#ending.signal, AbortSignal.timeout(TIMEOUT)]),
    }).catch(() => {
      throw new Problem(0, "The broker is not answering.");
    });
    // A load balancer may answer in the broker's place, and not in JSON.
    const body = await answer.json().catch(() => null);
    if (answer.ok && body) return body;
    const detail = body?.detail ?? `The answer (HTTP ${answer.status}) is not the broker's.`;
    throw new Problem(answer.status, detail);
  }
}

/** A browser can be set to refuse storage. The key then lasts until the next reload. */
function withStorage(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null;
  }
}
