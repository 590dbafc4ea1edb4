-- `sealed` is still the one key that seals, so replicas that do not know these columns follow a
-- rotation too.
ALTER TABLE data_keys
    -- Changes with the key, and not with the master key that wraps it.
    ADD COLUMN key_id     uuid NOT NULL DEFAULT gen_random_uuid(),
    -- The keys that this one has lately replaced, sealed by it.
    ADD COLUMN retired    bytea,
    ADD COLUMN retired_at timestamptz,
    -- When to look next for values that a retired key has sealed.
    ADD COLUMN reseal_at  timestamptz;
CREATE INDEX ON data_keys (reseal_at) WHERE reseal_at IS NOT NULL;

CREATE TRIGGER note_change AFTER UPDATE OF key_id, retired ON data_keys
    FOR EACH ROW EXECUTE FUNCTION note_change('tenant', 'tenant_id');

-- A sealed value begins with its format's version and its key's id.
CREATE FUNCTION sealed_by(value bytea, headers bytea[]) RETURNS boolean
LANGUAGE sql IMMUTABLE AS $$
    SELECT coalesce(substr(value, 1, 9) = ANY (headers), false)
$$;
