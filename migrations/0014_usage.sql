-- No foreign keys: a write must neither fail for something just deleted, nor wait for an admin's
-- change. No names either, so that a new thing with an old name inherits nothing.

-- Room is left in each page, since the current hour's rows are updated again and again.
CREATE TABLE usage_hours (
    hour        timestamptz NOT NULL,
    tenant_id   uuid NOT NULL,
    app_id      uuid NOT NULL,
    caller_id   uuid NOT NULL,
    token_reads bigint NOT NULL,
    proxy_calls bigint NOT NULL,
    failures    bigint NOT NULL,
    PRIMARY KEY (app_id, hour, caller_id)
) WITH (fillfactor = 80);
CREATE INDEX ON usage_hours (tenant_id, hour);
CREATE INDEX ON usage_hours (hour);

-- The last batch that each run of a replica has added, which makes a repeated write harmless.
CREATE TABLE usage_writers (
    id    uuid PRIMARY KEY,
    batch bigint NOT NULL,
    at    timestamptz NOT NULL
);

-- How the proxied calls of the last few minutes went.
CREATE TABLE recent_calls (
    app_id     uuid NOT NULL,
    generation uuid NOT NULL,
    slot       timestamptz NOT NULL,
    calls      bigint NOT NULL,
    failures   bigint NOT NULL,
    PRIMARY KEY (app_id, generation, slot)
) WITH (fillfactor = 80);
