-- Fencing tokens, by which a late outcome is told from a newer one. Replicas that do not know
-- these columns leave them as they are.

ALTER TABLE app_health
    -- Of the last lease granted.
    ADD COLUMN lease_fence   bigint NOT NULL DEFAULT 0,
    -- Of the newest mint that worked.
    ADD COLUMN token_fence   bigint NOT NULL DEFAULT 0,
    -- Of the newest mint that failed, or that was under way when an admin ended the pause.
    ADD COLUMN setback_fence bigint NOT NULL DEFAULT 0;
