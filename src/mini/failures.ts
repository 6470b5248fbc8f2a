import { callable, matching, orFalse, plainShape, text } from '../config/readers.ts';
import { controlFlow } from '../engine/features/control-flow.ts';
import { FailureLog } from '../engine/observers/failure-log.ts';
import type { Failure, Logger } from '../policy/events.ts';
import { feature, CONTROL_FLOW } from './feature.ts';
import type { Feature } from './options.ts';

/**
 * Logs each final failure, and alerts its owner.
 *
 * @example
 * createFetch({ use: [failures({ owner: 'payments', alert: slack({ url }) })] });
 */
export function failures(
  options: {
    /** Gets one line per final failure. Default: `console`. */
    logger?: Logger | false;
    /** Called once per final failure, and not awaited. */
    alert?: ((failure: Failure) => unknown) | false;
    /** Whom a failure concerns. */
    owner?: string;
  } = {},
): Feature {
  const logger = matching<Logger>((value) => typeof Object(value).error === 'function', 'an object with error()');
  const read = plainShape({ logger: orFalse(logger), alert: orFalse(callable), owner: text })(options, 'failures');
  return feature((assembly) => {
    const log = new FailureLog();
    assembly.observerFor = () => log;
    assembly.features[CONTROL_FLOW] = controlFlow();
    return { logger: console, ...read };
  });
}
