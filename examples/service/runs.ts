import type { ClientBase } from 'pg';
import type { Reporter } from 'resilient-client/reporter';

export type Run = { id: number; status: string; team: string };

export async function saveRun(db: Pick<ClientBase, 'query'>, reporter: Reporter<Run>, run: Run) {
  await db.query('BEGIN');
  try {
    const sql = 'INSERT INTO runs VALUES ($1, $2, $3) ON CONFLICT (id) DO UPDATE SET status = $2, team = $3';
    await db.query(sql, [run.id, run.status, run.team]);
    await reporter.report(run, { transaction: db });
    await db.query('COMMIT');
  } catch (error) {
    await db.query('ROLLBACK').catch(() => {});
    throw error;
  }
}
