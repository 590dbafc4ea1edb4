-- The feed from which each replica keeps its in-memory copy current. Triggers write it, so that
-- cascades and emergency edits by hand reach the replicas too.

CREATE TYPE changed_kind AS ENUM ('tenant', 'issuer', 'app', 'caller', 'operator', 'key');

CREATE TABLE changes (
    revision bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    -- Tells this revision from one of the same number after a restore or a lossy failover.
    stamp    uuid NOT NULL DEFAULT gen_random_uuid(),
    kind     changed_kind NOT NULL,
    id       uuid NOT NULL,
    at       timestamptz NOT NULL DEFAULT now()
);

-- The feed is never empty, so a replica always has a revision to continue from.
INSERT INTO changes (kind, id) VALUES ('tenant', gen_random_uuid());

-- Held until commit, so revisions become visible in order and a reader can skip none.
CREATE FUNCTION lock_registry() RETURNS void LANGUAGE sql AS $$
    SELECT pg_advisory_xact_lock('changes'::regclass::oid::bigint)
$$;

-- Arguments: the kind of record, and the column that holds its id.
CREATE FUNCTION note_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM lock_registry();
    INSERT INTO changes (kind, id)
    SELECT DISTINCT TG_ARGV[0]::changed_kind, id::uuid
    FROM unnest(ARRAY[to_jsonb(OLD) ->> TG_ARGV[1], to_jsonb(NEW) ->> TG_ARGV[1]]) AS id
    WHERE id IS NOT NULL;
    RETURN NULL;
END
$$;

CREATE TRIGGER note_change AFTER INSERT OR UPDATE OR DELETE ON tenants
    FOR EACH ROW EXECUTE FUNCTION note_change('tenant', 'id');
CREATE TRIGGER note_change AFTER INSERT OR UPDATE OR DELETE ON identity_scopes
    FOR EACH ROW EXECUTE FUNCTION note_change('tenant', 'tenant_id');
CREATE TRIGGER note_change AFTER INSERT OR UPDATE OR DELETE ON issuers
    FOR EACH ROW EXECUTE FUNCTION note_change('issuer', 'id');
CREATE TRIGGER note_change AFTER INSERT OR UPDATE OR DELETE ON apps
    FOR EACH ROW EXECUTE FUNCTION note_change('app', 'id');
CREATE TRIGGER note_change AFTER INSERT OR UPDATE OR DELETE ON callers
    FOR EACH ROW EXECUTE FUNCTION note_change('caller', 'id');
CREATE TRIGGER note_change AFTER INSERT OR UPDATE OR DELETE ON grants
    FOR EACH ROW EXECUTE FUNCTION note_change('caller', 'caller_id');
CREATE TRIGGER note_change AFTER INSERT OR UPDATE OR DELETE ON caller_identities
    FOR EACH ROW EXECUTE FUNCTION note_change('caller', 'caller_id');
CREATE TRIGGER note_change AFTER INSERT OR UPDATE OR DELETE ON operators
    FOR EACH ROW EXECUTE FUNCTION note_change('operator', 'id');
CREATE TRIGGER note_change AFTER INSERT OR UPDATE OR DELETE ON operator_identities
    FOR EACH ROW EXECUTE FUNCTION note_change('operator', 'operator_id');
-- Not `last_used_at`, which changes often and which no replica needs.
CREATE TRIGGER note_change
    AFTER INSERT OR UPDATE OF caller_id, operator_id, hash, expires_at OR DELETE ON api_keys
    FOR EACH ROW EXECUTE FUNCTION note_change('key', 'id');
