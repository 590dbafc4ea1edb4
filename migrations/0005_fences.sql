-- Fencing tokens, by which a late outcome is told from a newer one. Replicas that do not know
-- these columns leave them as they are.

ALTER TABLE app_health
    -- Of the last lease granted.
    ADD COLUMN lease_fence   bigint NOT NULL DEFAULT 0,
    -- Of the newest mint that worked.
    ADD COLUMN token_fence   bigint NOT NULL DEFAULT 0,
    -- Of the newest mint that failed, or that was under way when an admin ended the pause.
    ADD COLUMN setback_fence bigint NOT NULL DEFAULT 0;

-- A lease that ends far beyond the term is from before a change of Postgres's clock.
CREATE FUNCTION lease_is_free(holder uuid, until timestamptz, claimant uuid, term_seconds float8)
RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT until IS NULL OR holder = claimant
        OR until NOT BETWEEN now() AND now() + make_interval(secs => term_seconds + 10)
$$;
