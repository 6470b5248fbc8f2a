import { ConfigError } from '../../config/config-error.ts';
import { logLine } from '../../engine/observers/log-line.ts';
import type { Settings } from '../api/settings.ts';
import { clientHeaders } from './credentials.ts';
import { headerValuesOf } from './requester.ts';

/** A reporter's queue and credentials. `fixed` is compared by value, and `functions` only by reference. */
interface Identity {
  store: unknown;
  name: string;
  fixed: string;
  functions: unknown[];
}

const unnamed = new Set<Identity>();

function identityOf(store: unknown, settings: Settings): Identity {
  const { name, url, headers, client, sign } = settings;
  const values = clientHeaders(settings);
  if (headers instanceof Headers) headerValuesOf(headers, values);
  const functions = [
    typeof headers === 'function' && headers,
    client?.explain('POST', url!).policy.beforeAttempt || false,
  ];
  return { store, name, fixed: JSON.stringify([url, Object.entries(values).sort(), sign || []]), functions };
}

/**
 * Registers a reporter that has no `name`. Throws if an open reporter uses the same queue with other credentials or
 * another query. Returns a function that unregisters it.
 */
export function joinUnnamedQueue(store: unknown, settings: Settings): () => void {
  const own = identityOf(store, settings);
  const sharers = [...unnamed].filter((other) => other.store === store && other.name === own.name);
  const risk = `another open reporter uses the queue "${own.name}"`;
  if (sharers.some(({ fixed }) => fixed !== own.fixed)) {
    throw new ConfigError(
      'name',
      `${risk} with other credentials or another query, expected a name for each, or they would send each other's reports`,
    );
  }
  if (sharers.some(({ functions }) => functions.some((one, index) => one !== own.functions[index]))) {
    logLine(
      settings.logger,
      `${risk}. If their credentials differ, give each a name, or they send each other's reports`,
      'warn',
    );
  }
  unnamed.add(own);
  return () => void unnamed.delete(own);
}
