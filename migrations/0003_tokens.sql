-- What replicas must agree on about minting, and what must survive a restart.

CREATE TABLE app_health (
    app_id           uuid PRIMARY KEY REFERENCES apps ON DELETE CASCADE,
    last_mint_at     timestamptz,
    token_generation uuid,
    token_expires_at timestamptz,
    -- The current pause or back-off; null while minting works.
    setback          jsonb,
    lease_owner      uuid,
    lease_until      timestamptz
);

-- Every token that may be alive at SEI. No foreign key to `apps`: the tokens of a deleted app
-- must still be killed.
CREATE TABLE mints (
    id          uuid PRIMARY KEY,
    tenant_id   uuid NOT NULL,
    app_id      uuid NOT NULL,
    -- The tokens, and what it takes to kill them.
    sealed      bytea NOT NULL,
    -- The app's credentials when it was revoked, for when SEI has replaced those that minted.
    sealed_heir bytea,
    expires_at  timestamptz NOT NULL,
    -- When to try next to kill the token; null while it may live.
    kill_at     timestamptz,
    kill_tries  integer NOT NULL DEFAULT 0,
    -- Until when one replica is busy killing it.
    taken_until timestamptz
);
CREATE INDEX ON mints (app_id);
CREATE INDEX ON mints (expires_at);
CREATE INDEX ON mints (kill_at) WHERE kill_at IS NOT NULL;

-- Admins' trials of credentials that SEI refused, or has not answered yet.
CREATE TABLE trials (
    id      uuid PRIMARY KEY,
    -- A hash of the username under the tenant's key.
    account bytea NOT NULL,
    at      timestamptz NOT NULL,
    refused boolean NOT NULL DEFAULT false
);
CREATE INDEX ON trials (account);
