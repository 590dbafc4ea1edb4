-- What a follower of the audit trail needs in order to miss nothing. Triggers keep it, so it holds
-- for replicas that know no feed, and for statements run by hand.

-- A position is drawn before its commit, so a lower one can appear after a higher. Each writer
-- therefore says which position its own will be above. It does so by a shared lock of that number,
-- since a lock is seen before the commit and ends with it. Nobody ever waits for these locks.
CREATE FUNCTION announce_audit_write() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM pg_advisory_xact_lock_shared(
        x'5342000000000000'::bigint + (SELECT coalesce(max(position), 0) FROM audit_events));
    RETURN NULL;
END
$$;

CREATE TRIGGER announce_write BEFORE INSERT ON audit_events
    FOR EACH STATEMENT EXECUTE FUNCTION announce_audit_write();

-- No event will ever appear at or below this position.
CREATE FUNCTION audit_horizon() RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
    -- Read before the locks: whoever drew a lower position has by now finished, or holds one.
    newest bigint := (SELECT coalesce(max(position), 0) FROM audit_events);
BEGIN
    RETURN least(newest, (
        SELECT min(((classid::bigint & 65535) << 32) + objid::bigint) FROM pg_locks
        WHERE locktype = 'advisory' AND objsubid = 1 AND classid::bigint >> 16 = x'5342'::bigint
            AND database = (SELECT oid FROM pg_database WHERE datname = current_database())));
END
$$;

-- The highest position that each deletion took from each tenant. Retention goes by time, which is
-- only roughly the order of positions, so one mark for all deletions would not do.
CREATE TABLE audit_removals (
    number    bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    tenant_id uuid,
    tenant    text,
    highest   bigint NOT NULL
);

CREATE FUNCTION note_audit_removal() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    -- Makes the numbers visible in order.
    PERFORM pg_advisory_xact_lock('audit_removals'::regclass::oid::bigint) FROM removed LIMIT 1;
    WITH latest AS (
        SELECT tenant_id, tenant, max(position) AS highest FROM removed GROUP BY tenant_id, tenant),
    -- Leaves about one row a tenant.
    outdone AS (
        DELETE FROM audit_removals r USING latest
        WHERE r.tenant_id IS NOT DISTINCT FROM latest.tenant_id AND r.highest <= latest.highest)
    INSERT INTO audit_removals (tenant_id, tenant, highest) SELECT * FROM latest;
    RETURN NULL;
END
$$;

CREATE TRIGGER note_removal AFTER DELETE ON audit_events REFERENCING OLD TABLE AS removed
    FOR EACH STATEMENT EXECUTE FUNCTION note_audit_removal();
