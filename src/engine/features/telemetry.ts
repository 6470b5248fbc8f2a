import type { Feature } from '../chain.ts';

/** `telemetry`: a span around the call, and one around each run of its task. */
export const telemetry = <T>(): Feature<T> => ({
  call(next, call) {
    const tracer = call.policy.telemetry;
    return tracer ? tracer.traceCall(call, () => next(call)) : next(call);
  },
  run(next, call, permits) {
    const tracer = call.policy.telemetry;
    return tracer ? tracer.traceAttempt(call, () => next(call, permits)) : next(call, permits);
  },
});
