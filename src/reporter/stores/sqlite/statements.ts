import type { DatabaseSync, StatementSync } from 'node:sqlite';
import { UNSENT_LOOKBACK } from '../store.ts';
import { IS_MARKED, SET_MARK } from './superseded.ts';

const SUMMARY = `
  SELECT name, pending, dead, last, state,
    (SELECT coalesce(made_at, reported_at) FROM pending CROSS JOIN reports USING (seq)
      WHERE queue = queues.id ORDER BY seq LIMIT 1) AS oldest,
    (SELECT max(due, hold) FROM pending WHERE queue = queues.id AND blocked = 0 ORDER BY 1 LIMIT 1) AS readyAt,
    EXISTS (SELECT 1 FROM pending INDEXED BY pending_failed WHERE queue = queues.id AND setback IS NOT NULL) AS hasFailed
  FROM queues`;

const FACTS = 'seq, id, bytes, attempts, due, next, extras, setback';

/** The parameter for a LIMIT. With a bare `?` there, SQLite would plan the statement again on every run. */
const COUNT = 'CAST(? AS INTEGER)';

/** The SQL for one queue, with its id inlined. Bodies are read separately, once a report is known to fit. */
function sourcesFor(queue: number) {
  const here = `queue = ${queue}`;
  const row = `${here} AND seq = ?`;
  return {
    summary: `${SUMMARY} WHERE id = ${queue}`,
    summaries: `${SUMMARY} ORDER BY name`,
    usage: 'SELECT max(last) AS last, sum(pending + dead) AS count, sum(bytes) AS bytes FROM queues',
    count: `UPDATE queues SET last = max(last, ?), pending = pending + ?, dead = dead + ?, bytes = bytes + ? WHERE id = ${queue}`,
    state: `SELECT state, pending FROM queues WHERE id = ${queue}`,
    setState: `UPDATE queues SET state = ? WHERE id = ${queue}`,
    anyFailed: `SELECT 1 FROM pending INDEXED BY pending_failed WHERE ${here} AND setback IS NOT NULL LIMIT 1`,

    insertReport: 'INSERT INTO reports VALUES (?, ?, ?, ?)',
    report: 'SELECT body FROM reports WHERE seq = ?',
    // CROSS JOIN keeps the order of the list.
    reports: 'SELECT reports.key, reported_at AS reportedAt, body FROM json_each(?) CROSS JOIN reports ON seq = value',
    hasKey: 'SELECT 1 FROM reports WHERE seq = ? AND key = ?',
    renumberReport: 'UPDATE reports SET seq = ? WHERE seq = ?',
    deleteReport: 'DELETE FROM reports WHERE seq = ?',
    deleteReports: 'DELETE FROM reports WHERE seq IN (SELECT value FROM json_each(?))',

    link: `UPDATE pending INDEXED BY pending_tail SET next = ? WHERE ${here} AND id = ? AND next IS NULL`,
    insertPending: `INSERT INTO pending (queue, seq, id, bytes, due, hold, blocked, made_at, extras, setback)
      VALUES (${queue}, ?, ?, ?, ?, ?, ?, ?, ?, ?)`,
    unsent: `SELECT ${FACTS} FROM (SELECT * FROM pending WHERE ${here} ORDER BY seq DESC LIMIT ${UNSENT_LOOKBACK})
      WHERE NOT blocked AND hold <= ? AND coalesce(instr(setback, '"sentAt"'), 0) = 0 ORDER BY seq DESC LIMIT 1`,
    due: `SELECT ${FACTS} FROM pending INDEXED BY pending_ready
      WHERE ${here} AND blocked = 0 AND max(due, hold) <= ? ORDER BY max(due, hold), seq LIMIT ${COUNT}`,
    early: `SELECT ${FACTS} FROM pending
      WHERE ${here} AND seq > ? AND seq <= ? AND NOT blocked AND hold <= ? AND due > ? ORDER BY seq LIMIT ${COUNT}`,
    follower: `SELECT ${FACTS} FROM pending WHERE ${row} AND (hold <= ? OR holder IS NOT NULL)`,
    page: `SELECT ${FACTS}, iif(holder IS NULL, max(due, hold), due) AS nextTryAt FROM pending
      WHERE ${here} AND seq > :after AND seq <= :last AND (:ids IS NULL OR id IN (SELECT value FROM json_each(:ids)))
      AND (hold <= :begunBy OR coalesce(holder, setback) IS NOT NULL) ORDER BY seq LIMIT CAST(:limit AS INTEGER)`,
    byKeys: `SELECT ${FACTS} FROM pending CROSS JOIN reports USING (seq)
      WHERE ${here} AND (holder IS NULL OR hold <= ?) AND key IN (SELECT value FROM json_each(?)) ORDER BY seq LIMIT ${COUNT}`,
    ofId: `SELECT seq, bytes, made_at AS madeAt, setback, holder IS NOT NULL AND hold > ? AS leased FROM pending INDEXED BY pending_id
      WHERE ${here} AND id = ? ORDER BY seq`,
    readyAt: `SELECT max(due, hold) AS at FROM pending INDEXED BY pending_ready WHERE ${here} AND blocked = 0 ORDER BY 1 LIMIT 1`,
    lease: `UPDATE pending SET hold = ?, holder = ? WHERE ${row}`,
    renew: `UPDATE pending SET hold = ? WHERE ${row} AND holder = ?`,
    reschedule: `UPDATE pending SET attempts = ?, due = ?, hold = ?, setback = ?, holder = NULL WHERE ${row} AND holder = ?`,
    peek: `SELECT bytes, next, blocked FROM pending WHERE ${row}`,
    isHeld: `SELECT 1 FROM pending WHERE ${row} AND holder = ?`,
    previous: `SELECT seq, blocked FROM pending WHERE ${here} AND seq < ? AND next = ? ORDER BY seq DESC LIMIT 1`,
    isUnmarkedFollower: `SELECT 1 FROM pending WHERE ${row} AND blocked AND NOT ${IS_MARKED}`,
    markPending: `UPDATE pending ${SET_MARK} WHERE ${row} AND (made_at IS NULL OR NOT ${IS_MARKED})`,
    setNext: `UPDATE pending SET next = ? WHERE ${row}`,
    deletePending: `DELETE FROM pending WHERE ${row}`,
    unblock: `UPDATE pending SET blocked = 0 WHERE ${row}`,
    stepPending: `UPDATE pending SET due = due - :step - :slack, hold = max(hold - :step - iif(holder IS NULL, :slack, 0), 0),
      made_at = coalesce(made_at, (SELECT reported_at FROM reports WHERE seq = pending.seq)) - :step WHERE ${here}`,
    stepAlerts: `UPDATE dead INDEXED BY dead_alert SET alert_at = max(alert_at - ?, 0) WHERE ${here} AND alert_at > 0`,

    insertDead: `INSERT INTO dead (queue, seq, key, id, bytes, death, alert_at, extras)
      SELECT queue, seq, key, id, bytes, ?, 0, iif(json_valid(extras), extras, NULL) FROM pending CROSS JOIN reports USING (seq) WHERE ${row}`,
    dead: `SELECT seq, id, bytes, death, ${IS_MARKED} AS superseded FROM dead WHERE ${here} AND seq > ? AND seq <= ? ORDER BY seq LIMIT ${COUNT}`,
    isSuperseded: `SELECT 1 FROM dead WHERE ${here} AND key = ? AND ${IS_MARKED}`,
    countUnresolved: `SELECT count(*) AS count FROM dead INDEXED BY dead_latest WHERE ${here} AND NOT ${IS_MARKED}`,
    deleteDead: `DELETE FROM dead WHERE ${here} AND key = ? RETURNING seq, id, bytes, extras`,

    hasten: `UPDATE dead INDEXED BY dead_alert SET alert_at = 0 WHERE ${here} AND alert_at > 0 AND holder IS NULL`,
    owed: `SELECT seq, dead.key, id, bytes, reported_at AS reportedAt, death, alert_tries AS tries
      FROM dead INDEXED BY dead_alert CROSS JOIN reports USING (seq) WHERE ${here} AND alert_at <= ? ORDER BY alert_at, seq LIMIT ${COUNT}`,
    countOwed: `SELECT count(*) AS count FROM dead INDEXED BY dead_alert WHERE ${here} AND alert_at IS NOT NULL`,
    alertAt: `SELECT alert_at AS at FROM dead INDEXED BY dead_alert WHERE ${here} AND alert_at IS NOT NULL ORDER BY 1 LIMIT 1`,
    leaseAlert: `UPDATE dead SET alert_at = ?, holder = ? WHERE ${row}`,
    renewAlert: `UPDATE dead SET alert_at = ? WHERE ${row} AND holder = ?`,
    alerted: `UPDATE dead SET alert_at = NULL, holder = NULL WHERE ${row}`,
    postponeAlert: `UPDATE dead SET alert_at = ?, alert_tries = alert_tries + 1, holder = NULL WHERE ${row} AND holder = ?`,
  };
}

/** Only `keep: 'latest'` needs this index, which would slow every other reporter down. */
export const INDEX_BY_ID = 'CREATE INDEX IF NOT EXISTS pending_id ON pending (queue, id)';

export type Statements = Record<keyof ReturnType<typeof sourcesFor>, StatementSync>;

/** Each statement is prepared when it is first used. */
export function prepareStatements(db: DatabaseSync, queue: number): Statements {
  const statements = {};
  for (const [name, source] of Object.entries(sourcesFor(queue))) {
    let prepared: StatementSync | undefined;
    Object.defineProperty(statements, name, { get: () => (prepared ??= db.prepare(source)) });
  }
  return statements as Statements;
}
