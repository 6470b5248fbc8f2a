/** Declares the state that a feature keeps on each call, and gives its getter. `create` runs at the first use. */
/* @__NO_SIDE_EFFECTS__ */
export function callState<C extends { state: Record<symbol, unknown> }, S>(create: (call: C) => S): (call: C) => S {
  const key = Symbol();
  return (call) => (call.state[key] ??= create(call)) as S;
}
