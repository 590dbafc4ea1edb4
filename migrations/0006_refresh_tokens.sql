-- Whether the refresh token sealed in this row is still there to be spent. Replicas that do not
-- know this column spend theirs without saying so, and theirs are therefore never true.
ALTER TABLE mints ADD COLUMN refreshable boolean NOT NULL DEFAULT false;
