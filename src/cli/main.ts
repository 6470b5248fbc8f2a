#!/usr/bin/env node
import { createRequire } from 'node:module';
import { parseArgs, type ParseArgsOptionsConfig } from 'node:util';
import { ConfigError } from '../config/config-error.ts';
import { suggest } from '../config/spelling.ts';
import { check } from './check.ts';
import { outbox, OUTBOX_FLAGS } from './outbox.ts';
import { schedule } from './schedule.ts';
import { FLAG, print, shown, TEXT, UsageError } from './terminal.ts';

const HELP = `Usage: resilient-client <command> [options]

  outbox status [--check]         Show each queue's counts, state and last error;
                                  with --check, exit with 1 if one is stalled
  outbox pending                  List the pending reports, with their cause and next try
  outbox dead                     List the dead letters
  outbox pause | resume           Stop or start sending, in every process
  outbox skip KEY...              Make pending reports dead letters
  outbox cancel KEY...            Drop pending reports for good, with no alert
  outbox redrive [KEY...]         Queue dead letters again; without keys or a filter, all
  outbox discard KEY... | --all   Drop dead letters for good: by key, by a filter, or all
  outbox schema                   Print the SQL that creates the outbox in Postgres
  check FILE [METHOD URL]         Validate a policy file, and explain a request under it
  schedule SCHEDULE               Print each wait and the running total of '1s 5s 10s{3}',
                                  a JSON spec, or a preset such as week

Options for outbox:
  --path FILE     The SQLite file (default: .resilient-client/outbox.db)
  --redis URL     The Redis of a BullMQ reporter, in place of a file. A password
                  can come from REDIS_URL or REDISCLI_AUTH
  --prefix TEXT   Its key prefix (default: resilient-client)
  --postgres URL  The database of a Postgres store, in place of a file. A user and
                  a password can come from DATABASE_URL, or PGUSER and PGPASSWORD
  --schema NAME   Its schema (default: resilient_client)
  --name QUEUE    One queue (default: all)

Filters for outbox dead, redrive and discard:
  --id ID         One instance, as text or as a number. Also for outbox pending
  --since TIME    Died then or later: an ISO date, or a time ago such as 2h
  --status LIST   Such as 401 or 404,5xx
  --reason TEXT   attempts, not-retryable, retry-after or skipped
  --superseded    Only those whose id has a later report
  --skip-superseded  All but those. For redrive, also beside keys

Options for check:
  --base-url URL  The client's baseUrl, below which rules match too

Options for schedule:
  --retries N     How many waits to print (default: 100, or 20 of an endless schedule)

  --json          Print JSON
  -h, --help      Print this text
  -v, --version   Print the version

Exit codes: 0 done, 1 failed, 2 wrong usage.`;

async function main([command = '', ...args]: string[]): Promise<void> {
  if ([command, ...args].some((arg) => arg === '--help' || arg === '-h') || command === 'help') return print(HELP);
  if (command === '--version' || command === '-v') {
    return print(createRequire(import.meta.url)('../../package.json').version);
  }
  const parse = <O extends ParseArgsOptionsConfig>(options: O) => parseArgs({ args, options, allowPositionals: true });
  if (command === 'outbox') return outbox(parse(OUTBOX_FLAGS));
  if (command === 'check') return check(parse({ json: FLAG, 'base-url': TEXT }));
  if (command === 'schedule') return schedule(parse({ json: FLAG, retries: TEXT }));
  throw new UsageError(
    `got ${command ? `"${command}"` : 'no command'}, expected ${suggest(command, ['outbox', 'check', 'schedule'])}`,
  );
}

// A reader such as `head` may stop listening.
process.stdout.on('error', (error: NodeJS.ErrnoException) => process.exit(error.code === 'EPIPE' ? 0 : 1));

main(process.argv.slice(2)).catch((error: NodeJS.ErrnoException) => {
  const usage = error instanceof UsageError || error instanceof ConfigError || error.code?.startsWith('ERR_PARSE_ARGS');
  console.error(`resilient-client: ${shown(error.message)}${usage ? '\nSee resilient-client --help' : ''}`);
  process.exitCode = usage ? 2 : 1;
});
