-- What the replicas met when they fetched each issuer's keys. It is no part of the registry, so it
-- has no trigger for the feed.
CREATE TABLE issuer_fetches (
    issuer_id       uuid PRIMARY KEY REFERENCES issuers ON DELETE CASCADE,
    -- The issuer's, at the last report.
    version         bigint NOT NULL,
    usable_keys     integer NOT NULL,
    skipped_keys    text[] NOT NULL,
    succeeded_at    timestamptz,
    failed_at       timestamptz,
    failure         text,
    -- Null once the replica that failed last has succeeded.
    failing_since   timestamptz,
    failing_replica uuid
);

-- Whether a dot in a claim's name is only a dot. Null in the rules of releases that knew no nested
-- claims. It is not in `rule`, where those releases would refuse it.
ALTER TABLE operator_identities ADD COLUMN literal boolean;
