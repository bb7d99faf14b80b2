CREATE TABLE dco_versions (part text PRIMARY KEY, version integer NOT NULL);
CREATE TABLE dco_proofs (id text PRIMARY KEY, expires timestamp with time zone NOT NULL);
CREATE INDEX dco_proofs_expires_idx ON dco_proofs (expires);
INSERT INTO dco_versions VALUES ('replay', 1);
INSERT INTO dco_proofs VALUES ('used', '2100-01-01 00:00:00+00');
