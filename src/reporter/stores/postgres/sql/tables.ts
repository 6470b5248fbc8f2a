import { arrive } from './arrivals.ts';

/**
 * Times are milliseconds since the epoch, by the database's clock. `queue` and `chain` are hashes, of a queue's name and
 * of that with an instance's id, since an index cannot hold a long text. What users wrote is kept as JSON in `text`, as
 * `jsonb` refuses a NUL and a lone surrogate.
 */
export const tables = (schema: string): string => `
-- Pending and dead reports alike. An application's transaction inserts one row here, and touches nothing else.
CREATE TABLE ${schema}.reports (
  ref bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  queue uuid NOT NULL, chain uuid NOT NULL,
  made_at bigint NOT NULL, delay bigint NOT NULL, bytes integer NOT NULL, keep_latest boolean NOT NULL,
  key text NOT NULL, id text NOT NULL, extras text, body text NOT NULL
);

-- Reports that are committed, and that no sender has taken into its queue yet.
CREATE TABLE ${schema}.arrivals (
  queue uuid, number bigint GENERATED ALWAYS AS IDENTITY, ref bigint NOT NULL,
  PRIMARY KEY (queue, number)
);

${arrive(schema)}CREATE CONSTRAINT TRIGGER arrive AFTER INSERT ON ${schema}.reports
  DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION ${schema}.arrive();
ALTER TABLE ${schema}.reports ENABLE ALWAYS TRIGGER arrive;

CREATE TABLE ${schema}.queues (
  queue uuid PRIMARY KEY, name text NOT NULL,
  last bigint NOT NULL DEFAULT 0, pending bigint NOT NULL DEFAULT 0, dead bigint NOT NULL DEFAULT 0,
  bytes bigint NOT NULL DEFAULT 0, last_stamp bigint NOT NULL DEFAULT 0, seen_at bigint NOT NULL DEFAULT 0,
  -- No report is ready before this. Lookups begin here, past the dead rows that a long transaction keeps in the index.
  ready_from bigint NOT NULL DEFAULT 0,
  state jsonb NOT NULL DEFAULT '{}'
) WITH (fillfactor = 20);

-- Of the reports of one chain, all but the first are blocked.
CREATE TABLE ${schema}.pending (
  queue uuid, seq bigint, chain uuid NOT NULL, ref bigint NOT NULL, reported_at bigint NOT NULL, made_at bigint NOT NULL,
  due bigint NOT NULL, hold bigint NOT NULL, bytes integer NOT NULL, attempts integer NOT NULL DEFAULT 0,
  blocked boolean NOT NULL, holder text, setback text,
  PRIMARY KEY (queue, seq)
);
CREATE INDEX pending_ready ON ${schema}.pending (queue, greatest(due, hold), seq) WHERE NOT blocked;
CREATE INDEX pending_chain ON ${schema}.pending (chain, seq);
CREATE INDEX pending_failed ON ${schema}.pending (queue) WHERE setback IS NOT NULL;

CREATE TABLE ${schema}.dead (
  queue uuid, seq bigint, ref bigint NOT NULL, reported_at bigint NOT NULL, alert_at bigint,
  alert_tries integer NOT NULL DEFAULT 0, key text NOT NULL, holder text, death text NOT NULL,
  PRIMARY KEY (queue, seq)
);
CREATE INDEX dead_key ON ${schema}.dead (key);
CREATE INDEX dead_alert ON ${schema}.dead (queue, alert_at, seq) WHERE alert_at IS NOT NULL;
`;
