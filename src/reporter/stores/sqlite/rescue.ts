import type { DatabaseSync } from 'node:sqlite';

type Row = Record<string, string | number | null>;

const PAGE = 20;

function insert(db: DatabaseSync, table: string, row: Row): void {
  const names = Object.keys(row);
  db.prepare(`INSERT INTO ${table} (${names.join()}) VALUES (${names.map(() => '?').join()})`).run(
    ...Object.values(row),
  );
}

function* rowsOf(db: DatabaseSync, table: string, queue: number): Generator<Row> {
  const page = db.prepare(`SELECT * FROM ${table} WHERE queue = ? AND seq > ? ORDER BY seq LIMIT ${PAGE}`);
  for (let rows = page.all(queue, 0); rows.length; rows = page.all(queue, rows.at(-1)!.seq!)) yield* rows as Row[];
}

/**
 * Copies what a file holds into the one that now stands at its path, behind what that has already. It is to be run in a
 * transaction on `to`, and returns whether the reports had to get new seqs.
 */
export function rescue(from: DatabaseSync, to: DatabaseSync): boolean {
  const offset = to.prepare('SELECT coalesce(max(last), 0) AS last FROM queues').get()!.last as number;
  // Another process that had the same file open may have rescued it first.
  const present = new Set(
    to
      .prepare('SELECT key FROM reports')
      .all()
      .map(({ key }) => key),
  );
  const reportAt = from.prepare('SELECT * FROM reports WHERE seq = ?');
  const link = to.prepare('UPDATE pending SET next = ? WHERE queue = ? AND id = ? AND next IS NULL');
  for (const { id, name, last, state } of from.prepare('SELECT * FROM queues').all() as Row[]) {
    to.prepare('INSERT OR IGNORE INTO queues (name, state) VALUES (?, ?)').run(name!, state!);
    const queue = to.prepare('SELECT id FROM queues WHERE name = ?').get(name!)!.id as number;
    for (const table of ['pending', 'dead']) {
      const count = to.prepare(`UPDATE queues SET ${table} = ${table} + 1, bytes = bytes + ? WHERE id = ?`);
      for (const row of rowsOf(from, table, id as number)) {
        const report = reportAt.get(row.seq!) as Row;
        if (present.has(report.key)) continue;
        const seq = (row.seq as number) + offset;
        insert(to, 'reports', { ...report, seq });
        const chain: Row =
          table === 'dead' ? {} : { next: null, blocked: link.run(seq, queue, row.id!).changes ? 1 : 0 };
        insert(to, table, { ...row, queue, seq, ...chain });
        count.run(row.bytes!, queue);
      }
    }
    to.prepare('UPDATE queues SET last = max(last, ?) WHERE id = ?').run((last as number) + offset, queue);
  }
  return offset > 0;
}
