-- People can sign in at an issuer that has a client id. A null scope is the default one.
ALTER TABLE issuers ADD COLUMN client_id text, ADD COLUMN scope text;
