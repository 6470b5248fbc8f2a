const turn = () => new Promise((resolve) => setImmediate(resolve));

/** A clock that moves only when told. */
export function manualClock(start = Date.UTC(2026, 0, 1)) {
  let now = start;
  const timers = new Set();
  const earliest = () => [...timers].reduce((best, timer) => (best && best.at <= timer.at ? best : timer), undefined);
  const clock = {
    timers,
    now: () => now,
    setTimeout(callback, ms) {
      if (ms > 2 ** 31 - 1) throw new RangeError('longer than a timer holds');
      const timer = { at: now + ms, callback };
      timers.add(timer);
      return timer;
    },
    clearTimeout: (timer) => timers.delete(timer),
    /** Moves on by `ms`, firing each timer at its time. */
    async advance(ms) {
      const end = now + ms;
      await turn();
      for (let timer; (timer = earliest()) && timer.at <= end; await turn()) {
        timers.delete(timer);
        now = Math.max(now, timer.at);
        timer.callback();
      }
      now = end;
    },
    /** Moves on as after a sleep of the machine: overdue timers fire late. */
    jump(ms) {
      now += ms;
      return clock.advance(0);
    },
  };
  return clock;
}

/** A clock on which every wait is over at once. For policies without a timeout. */
export function rushingClock(start = Date.UTC(2026, 0, 1)) {
  let now = start;
  const waits = [];
  return {
    waits,
    now: () => now,
    setTimeout: (callback, ms) =>
      setImmediate(() => {
        waits.push(ms);
        now += ms;
        callback();
      }),
    clearTimeout: clearImmediate,
  };
}
