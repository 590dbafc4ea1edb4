-- An older replica writes an app's settings back without the fields that it does not know. That must
-- not turn off the audit of reads. A replica that knows the field always writes it.
CREATE FUNCTION keep_audit_reads() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    NEW.settings := NEW.settings || jsonb_build_object('audit_reads', OLD.settings -> 'audit_reads');
    RETURN NEW;
END
$$;

-- First, since a change to an app locks the two tables in this order.
CREATE TRIGGER keep_audit_reads BEFORE UPDATE OF settings ON apps FOR EACH ROW
    WHEN (OLD.settings ? 'audit_reads' AND NOT NEW.settings ? 'audit_reads')
    EXECUTE FUNCTION keep_audit_reads();

-- No index: building one would hold up every change, revocations too, while a long trail is read.
ALTER TABLE audit_events
    ADD COLUMN actor_claims jsonb, ADD COLUMN client_address text, ADD COLUMN trace_id text;
