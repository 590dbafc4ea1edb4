// What the page uses of the API's answers. `openapi/openapi.json` has them in full.

/**
 * @typedef {object} Me
 * @property {string} actor
 * @property {string} name
 * @property {string | null} expires_at
 * @property {string | null} platform_role
 * @property {Record<string, string>} [tenant_roles]
 */

/**
 * A record as it was read, with the tag that makes a change fail if it has changed since.
 * @template T
 * @typedef {{ path: string, etag: string, value: T, readAt: string, changesBefore: number }} Held
 */

/**
 * @typedef {object} MintError
 * @property {string} cause
 * @property {string} summary
 * @property {string} hint
 * @property {string} since
 * @property {string | null} next_try_at
 * @property {string | null} tracking_id
 * @property {number | null} status
 * @property {string | null} code
 * @property {string | null} message
 */

/**
 * @typedef {object} AppStatus
 * @property {string} state
 * @property {string | null} token_expires_at
 * @property {string | null} last_mint_at
 * @property {MintError | null} last_error
 * @property {{ calls: number, failures: number, summary: string, hint: string } | null} [calls_failing]
 * @property {{ subject: string, expires_at: string } | null} certificate
 * @property {boolean} has_account
 * @property {string[]} siblings
 */

/**
 * @typedef {object} App
 * @property {string} tenant
 * @property {string} name
 * @property {string} description
 * @property {boolean} enabled
 * @property {boolean} audit_reads
 * @property {string | null} environment
 * @property {string} token_url
 * @property {number} credentials_version
 * @property {number | null} previous_credentials_version
 * @property {AppStatus} status
 * @property {object[]} recent_mints
 * @property {{ name: string, actions: string[], last_token_at: string | null }[]} callers
 * @property {string[]} [warnings]
 * @property {string[]} [applied_to]
 */

/**
 * @typedef {object} Grant
 * @property {string} app
 * @property {string[]} actions
 * @property {string[]} [methods]
 * @property {string[]} [path_prefixes]
 * @property {number | string} [max_concurrent]
 * @property {number | string} [max_per_second]
 */

/**
 * @typedef {object} Caller
 * @property {string} tenant
 * @property {string} name
 * @property {Grant[]} grants
 * @property {{ issuer: string, subject: string }[]} identities
 * @property {string} created_at
 */

/**
 * @typedef {object} Key
 * @property {string} id
 * @property {string} created_at
 * @property {string | null} expires_at
 * @property {string | null} last_used_at
 */

/**
 * @typedef {object} AuditEvent
 * @property {number} id
 * @property {string} at
 * @property {string | null} tenant
 * @property {string} actor
 * @property {Record<string, string> | null} [actor_claims]
 * @property {string} action
 * @property {string | null} target
 * @property {string | null} request_id
 * @property {string | null} [client_address]
 * @property {string | null} [trace_id]
 * @property {Record<string, unknown>} details
 */

/** @typedef {{ token_reads: number, proxy_calls: number, failures: number }} Counts */
/** @typedef {Counts & { hour: string, caller: string | null }} Usage */

export {};
