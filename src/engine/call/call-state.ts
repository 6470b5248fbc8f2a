/** Declares a feature's per-call state, and returns its getter. `create` runs on first use in each call. */
/* @__NO_SIDE_EFFECTS__ */
export function callState<C extends { state: Record<symbol, unknown> }, S>(create: (call: C) => S): (call: C) => S {
  const key = Symbol();
  return (call) => (call.state[key] ??= create(call)) as S;
}
