import type { DatabaseSync } from 'node:sqlite';

export const IS_MARKED = `coalesce(instr(extras, '"superseded":true'), 0) > 0`;
export const SET_MARK = `SET extras = json_set(iif(json_valid(extras), extras, '{}'), '$.superseded', json('true'))`;
const MARK = `UPDATE dead ${SET_MARK}`;
/** Without INDEXED BY, SQLite would scan all the queue's dead letters by the primary key. */
const LATEST_DEAD = `SELECT seq FROM dead INDEXED BY dead_latest WHERE queue = NEW.queue AND id = NEW.id AND NOT ${IS_MARKED}`;

/** Skips the trigger for a redriven report that is already flagged, which saves scanning the reports behind it. */
const UNLESS_MARKED = `WHEN NOT ${IS_MARKED.replace('extras', 'NEW.extras')}`;

/**
 * Two triggers set `extras.superseded` on a dead letter once a later report of its id is made. The flag survives a
 * redrive, so an unflagged report queued behind a dying one must be a later report. Only a redriven report lacks
 * `made_at`. Triggers also fire for earlier releases that share the file, so its format need not change. With `extras`
 * in the index, counting unflagged dead letters reads no row. An index without it gives the same count, more slowly.
 */
const MARKING = `
  CREATE INDEX IF NOT EXISTS dead_latest ON dead (queue, id, extras) WHERE NOT ${IS_MARKED};
  CREATE TRIGGER IF NOT EXISTS mark_at_report AFTER INSERT ON pending WHEN NEW.made_at IS NOT NULL
  BEGIN ${MARK} WHERE queue = NEW.queue AND seq = (${LATEST_DEAD}); END;
  DROP TRIGGER IF EXISTS mark_at_death;
  CREATE TRIGGER mark_at_death AFTER INSERT ON dead ${UNLESS_MARKED} BEGIN
    ${MARK} WHERE queue = NEW.queue AND seq = NEW.seq AND (
      EXISTS (${LATEST_DEAD} AND seq <> NEW.seq) OR EXISTS (
        WITH RECURSIVE behind (next, is_later) AS (
          SELECT next, 0 FROM pending WHERE queue = NEW.queue AND seq = NEW.seq UNION ALL
          SELECT pending.next, NOT ${IS_MARKED} FROM behind CROSS JOIN pending
            ON queue = NEW.queue AND seq = behind.next WHERE NOT is_later)
        SELECT 1 FROM behind WHERE is_later));
  END;`;

/** Flags by `seq`, which a redrive renews. It would therefore spoil the flags of a file that has them already. */
const MARK_EXISTING = `${MARK} WHERE EXISTS (SELECT 1 FROM pending INDEXED BY pending_tail
    WHERE queue = dead.queue AND id = dead.id AND next IS NULL AND seq > dead.seq)
  OR seq NOT IN (SELECT max(seq) FROM dead GROUP BY queue, id)`;

/** Whether the file has the current triggers. An earlier `mark_at_death` gives the same flags, but more slowly. */
export const isMarking = (db: DatabaseSync): boolean =>
  !!db.prepare(`SELECT 1 FROM sqlite_schema WHERE name = 'mark_at_death' AND instr(sql, ?)`).get(UNLESS_MARKED);

/** Installs or replaces the triggers, and flags the dead letters of a file that had none. Run it in a transaction. */
export function startMarking(db: DatabaseSync): void {
  if (!db.prepare(`SELECT 1 FROM sqlite_schema WHERE name = 'mark_at_death'`).get()) db.exec(MARK_EXISTING);
  if (!isMarking(db)) db.exec(MARKING);
}
