import type { ClientBase } from 'pg';
import type { Reporter } from 'resilient-client/reporter';

export type Run = { id: number; status: string; team: string };

export async function setStatus(db: Pick<ClientBase, 'query'>, reporter: Reporter<Run>, id: number, status: string) {
  await db.query('BEGIN');
  try {
    const sql = 'UPDATE runs SET status = $2 WHERE id = $1 RETURNING id, status, team';
    const { rows } = await db.query<Run>(sql, [id, status]);
    await reporter.report(rows[0], { transaction: db });
    await db.query('COMMIT');
  } catch (error) {
    await db.query('ROLLBACK');
    throw error;
  }
}
