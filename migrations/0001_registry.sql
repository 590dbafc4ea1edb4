-- Who and what the broker knows. Names are lower case and sort by bytes, so that paging by name
-- is the same under every locale.

-- A data key outlives its tenant until the tenant's last token has been killed or has expired.
CREATE TABLE data_keys (
    tenant_id uuid PRIMARY KEY,
    sealed    bytea NOT NULL
);

CREATE TABLE tenants (
    id         uuid PRIMARY KEY REFERENCES data_keys,
    name       text COLLATE "C" NOT NULL UNIQUE,
    version    bigint NOT NULL DEFAULT 1,
    created_at timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE issuers (
    id         uuid PRIMARY KEY,
    name       text COLLATE "C" NOT NULL UNIQUE,
    issuer     text NOT NULL,
    audience   text NOT NULL,
    jwks_url   text,
    jwks       jsonb,
    ca         text,
    version    bigint NOT NULL DEFAULT 1,
    created_at timestamptz NOT NULL DEFAULT now(),
    UNIQUE (issuer, audience)
);

CREATE TABLE identity_scopes (
    tenant_id      uuid NOT NULL REFERENCES tenants ON DELETE CASCADE,
    issuer_id      uuid NOT NULL REFERENCES issuers,
    subject_prefix text NOT NULL,
    PRIMARY KEY (tenant_id, issuer_id, subject_prefix)
);

CREATE TABLE apps (
    id                   uuid PRIMARY KEY,
    tenant_id            uuid NOT NULL REFERENCES tenants,
    name                 text COLLATE "C" NOT NULL,
    settings             jsonb NOT NULL,
    credentials          bytea NOT NULL,
    credentials_version  integer NOT NULL,
    previous_credentials bytea,
    previous_version     integer,
    -- The highest version so far, so that a rollback never makes a number mean two things.
    highest_version      integer NOT NULL,
    certificate          jsonb,
    -- Replaced whenever the tokens minted so far must no longer be handed out.
    generation           uuid NOT NULL,
    -- Raised whenever the tokens minted so far must be killed.
    revocations          bigint NOT NULL,
    version              bigint NOT NULL,
    created_at           timestamptz NOT NULL,
    UNIQUE (tenant_id, name),
    UNIQUE (tenant_id, id),
    CHECK ((previous_credentials IS NULL) = (previous_version IS NULL))
);

CREATE TABLE callers (
    id         uuid PRIMARY KEY,
    tenant_id  uuid NOT NULL REFERENCES tenants ON DELETE CASCADE,
    name       text COLLATE "C" NOT NULL,
    version    bigint NOT NULL DEFAULT 1,
    created_at timestamptz NOT NULL DEFAULT now(),
    UNIQUE (tenant_id, name),
    UNIQUE (tenant_id, id)
);

-- Both foreign keys include the tenant, so no grant can cross tenants.
CREATE TABLE grants (
    tenant_id uuid NOT NULL,
    caller_id uuid NOT NULL,
    app_id    uuid NOT NULL,
    terms     jsonb NOT NULL,
    PRIMARY KEY (caller_id, app_id),
    FOREIGN KEY (tenant_id, caller_id) REFERENCES callers (tenant_id, id) ON DELETE CASCADE,
    FOREIGN KEY (tenant_id, app_id) REFERENCES apps (tenant_id, id) ON DELETE CASCADE
);
CREATE INDEX ON grants (app_id);

CREATE TABLE caller_identities (
    caller_id uuid NOT NULL REFERENCES callers ON DELETE CASCADE,
    issuer_id uuid NOT NULL REFERENCES issuers,
    subject   text NOT NULL,
    PRIMARY KEY (issuer_id, subject)
);
CREATE INDEX ON caller_identities (caller_id);

CREATE TYPE operator_role AS ENUM ('viewer', 'admin');

CREATE TABLE operators (
    id         uuid PRIMARY KEY,
    -- Null for the platform's operators.
    tenant_id  uuid REFERENCES tenants ON DELETE CASCADE,
    name       text COLLATE "C" NOT NULL UNIQUE,
    role       operator_role NOT NULL,
    version    bigint NOT NULL DEFAULT 1,
    created_at timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE operator_identities (
    operator_id uuid NOT NULL REFERENCES operators ON DELETE CASCADE,
    position    integer NOT NULL,
    issuer_id   uuid NOT NULL REFERENCES issuers,
    rule        jsonb NOT NULL,
    PRIMARY KEY (operator_id, position)
);

CREATE TABLE api_keys (
    id           uuid PRIMARY KEY,
    caller_id    uuid REFERENCES callers ON DELETE CASCADE,
    operator_id  uuid REFERENCES operators ON DELETE CASCADE,
    hash         bytea NOT NULL UNIQUE CHECK (length(hash) = 32),
    expires_at   timestamptz,
    last_used_at timestamptz,
    version      bigint NOT NULL DEFAULT 1,
    created_at   timestamptz NOT NULL DEFAULT now(),
    CHECK ((caller_id IS NULL) <> (operator_id IS NULL))
);
CREATE INDEX ON api_keys (caller_id);
CREATE INDEX ON api_keys (operator_id);
CREATE INDEX ON api_keys (expires_at) WHERE expires_at IS NOT NULL;
