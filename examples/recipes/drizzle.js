import { sql } from 'drizzle-orm';

export const complete = (db, reporter, id) =>
  db.transaction(async (transaction) => {
    await transaction.execute(sql`UPDATE runs SET status = 'completed' WHERE id = ${id}`);
    await reporter.report({ id, status: 'completed' }, { transaction });
  });
