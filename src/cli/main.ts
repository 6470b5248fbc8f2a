#!/usr/bin/env node
import { createRequire } from 'node:module';
import { parseArgs } from 'node:util';
import { ConfigError } from '../config/config-error.ts';
import { suggest } from '../config/spelling.ts';
import { outbox } from './outbox.ts';
import { schedule } from './schedule.ts';
import { print, shown, UsageError } from './terminal.ts';

const HELP = `Usage: resilient-client <command> [options]

  outbox status                   Count pending reports and dead letters
  outbox dead                     List the dead letters
  outbox redrive [KEY...]         Queue dead letters again; without keys, all of them
  outbox discard KEY... | --all   Drop dead letters for good
  schedule SCHEDULE               Print each wait and the running total of '1s 5s 10s{3}',
                                  a JSON spec, or a preset such as week

Options for outbox:
  --path FILE     The SQLite file (default: .resilient-client/outbox.db)
  --redis URL     The Redis of a BullMQ reporter, in place of a file
  --prefix TEXT   Its key prefix (default: resilient-client)
  --name QUEUE    One queue (default: all)

Options for schedule:
  --retries N     How many waits to print (default: 100, or 20 of an endless schedule)

  --json          Print JSON
  -h, --help      Print this text
  -v, --version   Print the version

Exit codes: 0 done, 1 failed, 2 wrong usage.`;

const [text, flag] = [{ type: 'string' }, { type: 'boolean' }] as const;

async function main([command = '', ...args]: string[]): Promise<void> {
  if ([command, ...args].some((arg) => arg === '--help' || arg === '-h') || command === 'help') return print(HELP);
  if (command === '--version' || command === '-v') {
    return print(createRequire(import.meta.url)('../../package.json').version);
  }
  if (command === 'outbox') {
    const options = { path: text, redis: text, prefix: text, name: text, json: flag, all: flag };
    const { positionals, values } = parseArgs({ args, options, allowPositionals: true });
    return outbox(positionals, values);
  }
  if (command === 'schedule') {
    const { positionals, values } = parseArgs({ args, options: { json: flag, retries: text }, allowPositionals: true });
    return schedule(positionals, values);
  }
  throw new UsageError(
    `got ${command ? `"${command}"` : 'no command'}, expected ${suggest(command, ['outbox', 'schedule'])}`,
  );
}

// A reader such as `head` may stop listening.
process.stdout.on('error', (error: NodeJS.ErrnoException) => process.exit(error.code === 'EPIPE' ? 0 : 1));

main(process.argv.slice(2)).catch((error: NodeJS.ErrnoException) => {
  const usage = error instanceof UsageError || error instanceof ConfigError || error.code?.startsWith('ERR_PARSE_ARGS');
  console.error(`resilient-client: ${shown(error.message)}${usage ? '\nSee resilient-client --help' : ''}`);
  process.exitCode = usage ? 2 : 1;
});
