/**
 * For a response that asks for a wait under `failover`: the milliseconds until another base is ready. The wait is that of
 * one base, so the reporter need not hold its queue for longer than this.
 */
export const timeUntilOtherBase = /* @__PURE__ */ new WeakMap<object, number>();
