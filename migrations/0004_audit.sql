-- No foreign keys: an event outlives what it is about.
CREATE TABLE audit_events (
    position   bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    -- Makes a repeated write harmless.
    id         uuid NOT NULL UNIQUE,
    at         timestamptz NOT NULL,
    tenant_id  uuid,
    tenant     text,
    app_id     uuid,
    actor      text NOT NULL,
    action     text NOT NULL,
    target     text,
    request_id uuid,
    details    jsonb NOT NULL
);
CREATE INDEX ON audit_events (tenant_id, position);
CREATE INDEX ON audit_events (app_id, action, position) WHERE app_id IS NOT NULL;
CREATE INDEX ON audit_events (request_id) WHERE request_id IS NOT NULL;
CREATE INDEX ON audit_events (at);

CREATE FUNCTION refuse_audit_edit() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION 'audit events cannot be changed, or removed within a day';
END
$$;

CREATE TRIGGER append_only BEFORE UPDATE OR TRUNCATE ON audit_events
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_audit_edit();
-- A day is the shortest retention that the broker accepts.
CREATE TRIGGER keep_recent BEFORE DELETE ON audit_events
    FOR EACH ROW WHEN (OLD.at > now() - interval '24 hours') EXECUTE FUNCTION refuse_audit_edit();
