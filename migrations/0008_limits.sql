-- Apart from `terms`, in which a replica of format 1 refuses any field that it does not know.
ALTER TABLE grants ADD COLUMN limits jsonb NOT NULL DEFAULT '{}';

-- Null is no quota.
ALTER TABLE tenants ADD COLUMN max_apps bigint, ADD COLUMN max_callers bigint;
