import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { sqlite } from '../reporter/stores/sqlite/builtins.ts';
import { explain } from '../reporter/stores/sqlite/errors.ts';
import { FORMAT, formatOf } from '../reporter/stores/sqlite/schema.ts';

/** A private copy of an outbox file of an older format. For any other file it gives nothing. */
export function copyIfOlder(path: string): { path: string; remove(): void } | undefined {
  if (!existsSync(path)) return undefined;
  let db;
  try {
    db = new (sqlite().DatabaseSync)(path);
    db.exec('PRAGMA busy_timeout = 5000');
    const format = formatOf(db, path);
    if (!format || format === FORMAT) return undefined;
    const folder = mkdtempSync(join(tmpdir(), 'resilient-client-'));
    const remove = (): void => rmSync(folder, { recursive: true, force: true });
    // The reader of a listing may end the process early.
    process.on('exit', remove);
    db.prepare('VACUUM INTO ?').run(join(folder, 'outbox.db'));
    return { path: join(folder, 'outbox.db'), remove };
  } catch (error) {
    throw explain(error, path);
  } finally {
    db?.close();
  }
}
