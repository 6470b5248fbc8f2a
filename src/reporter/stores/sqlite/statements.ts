import type { DatabaseSync, StatementSync } from 'node:sqlite';

const SUMMARY = `
  SELECT name, pending, dead, last,
    (SELECT reported_at FROM reports WHERE seq = (SELECT min(seq) FROM pending WHERE queue = queues.id)) AS oldest,
    (SELECT max(due, hold) FROM pending WHERE queue = queues.id AND blocked = 0 ORDER BY 1 LIMIT 1) AS readyAt
  FROM queues`;

const CLAIMABLE = 'SELECT seq, key, id, body, reported_at AS reportedAt, attempts, due, next FROM pending';

/** With a bare parameter as its limit, SQLite plans a statement anew on every run. */
const COUNT = 'CAST(? AS INTEGER)';

/** The statements for one queue, whose id is written into them. */
function sourcesFor(queue: number) {
  const here = `queue = ${queue}`;
  const row = `${here} AND seq = ?`;
  return {
    summary: `${SUMMARY} WHERE id = ${queue}`,
    usage: 'SELECT max(last) AS last, sum(pending + dead) AS count, sum(bytes) AS bytes FROM queues',
    count: `UPDATE queues SET last = max(last, ?), pending = pending + ?, dead = dead + ?, bytes = bytes + ? WHERE id = ${queue}`,

    insertReport: 'INSERT INTO reports VALUES (?, ?, ?, ?)',
    renumberReport: 'UPDATE reports SET seq = ? WHERE seq = ?',
    deleteReport: 'DELETE FROM reports WHERE seq = ?',

    link: `UPDATE pending INDEXED BY pending_tail SET next = ? WHERE ${here} AND id = ? AND next IS NULL`,
    insertPending: `INSERT INTO pending (queue, seq, id, bytes, due, blocked) VALUES (${queue}, ?, ?, ?, ?, ?)`,
    due: `${CLAIMABLE} INDEXED BY pending_ready CROSS JOIN reports USING (seq)
      WHERE ${here} AND blocked = 0 AND max(due, hold) <= ? ORDER BY max(due, hold), seq LIMIT ${COUNT}`,
    early: `${CLAIMABLE} CROSS JOIN reports USING (seq)
      WHERE ${here} AND seq > ? AND seq <= ? AND NOT blocked AND hold <= ? ORDER BY seq LIMIT ${COUNT}`,
    follower: `${CLAIMABLE} CROSS JOIN reports USING (seq) WHERE ${row}`,
    readyAt: `SELECT max(due, hold) AS at FROM pending INDEXED BY pending_ready WHERE ${here} AND blocked = 0 ORDER BY 1 LIMIT 1`,
    lease: `UPDATE pending SET hold = ?, holder = ? WHERE ${row}`,
    renew: `UPDATE pending SET hold = ? WHERE ${row} AND holder = ?`,
    reschedule: `UPDATE pending SET attempts = ?, due = ?, hold = ?, holder = NULL WHERE ${row} AND holder = ?`,
    peek: `SELECT bytes, next FROM pending WHERE ${row}`,
    deletePending: `DELETE FROM pending WHERE ${row}`,
    unblock: `UPDATE pending SET blocked = 0 WHERE ${row}`,

    insertDead: `INSERT INTO dead (queue, seq, key, id, bytes, death, alert_at)
      SELECT queue, seq, key, id, bytes, ?, 0 FROM pending CROSS JOIN reports USING (seq) WHERE ${row} AND holder = ?`,
    dead: `SELECT seq, dead.key, id, body, reported_at AS reportedAt, death FROM dead CROSS JOIN reports USING (seq)
      WHERE ${here} AND seq > ? AND seq <= ? ORDER BY seq LIMIT ${COUNT}`,
    deleteDead: `DELETE FROM dead WHERE ${here} AND key = ? RETURNING seq, id, bytes`,

    hasten: `UPDATE dead INDEXED BY dead_alert SET alert_at = 0 WHERE ${here} AND alert_at > 0 AND holder IS NULL`,
    owed: `SELECT seq, dead.key, id, reported_at AS reportedAt, death, alert_tries AS tries
      FROM dead INDEXED BY dead_alert CROSS JOIN reports USING (seq) WHERE ${here} AND alert_at <= ? ORDER BY alert_at, seq LIMIT ${COUNT}`,
    alertAt: `SELECT alert_at AS at FROM dead INDEXED BY dead_alert WHERE ${here} AND alert_at IS NOT NULL ORDER BY 1 LIMIT 1`,
    leaseAlert: `UPDATE dead SET alert_at = ?, holder = ? WHERE ${row}`,
    renewAlert: `UPDATE dead SET alert_at = ? WHERE ${row} AND holder = ?`,
    alerted: `UPDATE dead SET alert_at = NULL, holder = NULL WHERE ${row}`,
    postponeAlert: `UPDATE dead SET alert_at = ?, alert_tries = alert_tries + 1, holder = NULL WHERE ${row} AND holder = ?`,
  };
}

export type Statements = Record<keyof ReturnType<typeof sourcesFor>, StatementSync>;

export const prepareStatements = (db: DatabaseSync, queue: number): Statements =>
  Object.fromEntries(
    Object.entries(sourcesFor(queue)).map(([name, source]) => [name, db.prepare(source)]),
  ) as Statements;

export const ALL_SUMMARIES = `${SUMMARY} ORDER BY name`;
