import { once } from 'node:events';
import { oneLine } from '../engine/observers/redact.ts';

/** The command line is wrong, as opposed to something having failed. */
export class UsageError extends Error {}

/** Writes a line, and waits if a slow reader is behind. */
export async function print(line: string): Promise<void> {
  if (!process.stdout.write(`${line}\n`)) await once(process.stdout, 'drain');
}

/** Stored text, made unable to steer the terminal. */
export const shown = (value: unknown): string => oneLine(String(value));

export async function printTable(rows: unknown[][]): Promise<void> {
  const cells = rows.map((row) => row.map(shown));
  const widths = cells[0]!.map((_, column) => cells.reduce((width, row) => Math.max(width, row[column]!.length), 0));
  for (const row of cells)
    await print(
      row
        .map((cell, column) => cell.padEnd(widths[column]!))
        .join('  ')
        .trimEnd(),
    );
}
