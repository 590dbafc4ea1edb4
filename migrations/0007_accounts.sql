-- What SEI has said of each password of a service account, for all the apps that hold it.
CREATE TABLE passwords (
    -- A hash of the token origin, the username and the password, under the tenant's key.
    id          uuid PRIMARY KEY,
    tenant_id   uuid NOT NULL REFERENCES tenants ON DELETE CASCADE,
    -- Sealed. Null until the password has been sent.
    history     bytea,
    -- Whether the history may hold an app back.
    troubled    boolean NOT NULL DEFAULT false,
    lease_owner uuid,
    lease_until timestamptz,
    lease_fence bigint NOT NULL DEFAULT 0,
    -- When some app was last known to hold this password.
    checked_at  timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX ON passwords (tenant_id);
CREATE INDEX ON passwords (id) WHERE troubled;
CREATE INDEX ON passwords (checked_at);

ALTER TABLE trials
    ADD COLUMN tenant_id uuid REFERENCES tenants ON DELETE CASCADE,
    -- A row that has none counts at every origin.
    ADD COLUMN origin text;
