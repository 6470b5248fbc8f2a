import type { Settings } from '../api/settings.ts';
import { resultOfThrown, resultOfValue } from './read-send-result.ts';
import { SKIPPED, type Sender, type SenderHooks } from './sender.ts';
import { withinTimeout } from './timeout.ts';
import { timeOf } from './wire.ts';

/** Gives reports to the user's `send`. */
export const functionSender = (settings: Settings, hooks: SenderHooks): Sender => ({
  async send(reports, stop) {
    const { send, batch, rate } = settings;
    try {
      if (rate) await hooks.takeSlot(stop);
      if (!hooks.maySend()) return SKIPPED;
      const given = reports.map((one) => ({ key: one.key, reportedAt: timeOf(one), instance: JSON.parse(one.body) }));
      const answer = await withinTimeout(
        settings,
        { body: reports.map(({ body }) => body).join(), signal: stop },
        (signal) => send!(batch ? given : given[0], { signal }),
      );
      return await resultOfValue(answer, settings);
    } catch (thrown) {
      return stop.aborted ? SKIPPED : resultOfThrown(thrown, settings);
    }
  },
});
