import type { PolicySet } from '../http/options.ts';
import { patternsOf, rulePath } from '../http/routing/endpoints.ts';
import { createFullRouter } from '../http/routing/checked-policies.ts';
import type { Policies } from '../http/routing/fields.ts';
import { mergeLayers } from '../policy/layers.ts';
import { writtenLayers } from './written-layers.ts';

/** A class with its package, such as `java.io.IOException`. */
const JAVA_CLASS = /^([a-z]\w*\.)+[A-Z]\w*$/;

/** A warning for each endpoint rule that sets retries for a method that is not safe to repeat. */
export function unrepeatableWarnings({ endpoints = [], ...client }: Policies): string[] {
  return endpoints.flatMap(([key, own]) => {
    const { method } = patternsOf(key)[0]!;
    const { maxAttempts, retryOn, idempotencyKey } = createFullRouter(mergeLayers(client, own))('GET').policy();
    const setsRetries = maxAttempts > 1 && (own.maxAttempts ?? own.backoff ?? own.retryOn?.statuses) !== undefined;
    if (!method || !setsRetries || retryOn.methods.includes(method) || idempotencyKey || retryOn.unsent) return [];
    return (
      `${rulePath(key)} sets retries, but a ${method} is repeated only after a 429, or if its caller sends an ` +
      'Idempotency-Key. If the backend drops repeats, set "idempotencyKey": true'
    );
  });
}

/** A warning for each error matcher that is a Java class name, and so matches nothing. */
export function javaNameWarnings(policies: PolicySet): string[] {
  return writtenLayers(policies).flatMap(([prefix, { retryOn, backoffOn }]) => {
    const lists = {
      'retryOn.include': retryOn?.include,
      'retryOn.exclude': retryOn?.exclude,
      backoffOn: (backoffOn || []).flatMap(({ on }) => on),
    };
    return Object.entries(lists).flatMap(([path, names = []]) =>
      names
        .filter((name) => JAVA_CLASS.test(String(name)))
        .map(
          (name) =>
            `${prefix}${path}: ${name} is a Java class, and matches no error. Name a JavaScript error or its code, such as "TimeoutError" or "ECONNRESET"`,
        ),
    );
  });
}
