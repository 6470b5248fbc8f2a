import { follow } from '../../engine/call/follow-signal.ts';
import { limitSilence } from '../body/limits.ts';
import { ownerOf } from '../body/owner.ts';
import type { BodyLayer } from '../body/source.ts';
import type { HttpOptionFeature } from '../request-task.ts';

export const idleTimeout: HttpOptionFeature<'idleTimeout'> = {
  key: 'idleTimeout',
  reader: ({ timeLimit }) => timeLimit,
  wrapFetch:
    (fetch, { task }) =>
    async (input, init) => {
      // Only an abort closes the connection while a clone of the response is unread.
      const controller = new AbortController();
      follow(init!.signal!, (reason) => controller.abort(reason));
      const response = await fetch(input, { ...init, signal: controller.signal });
      const layer: BodyLayer = (connection) => limitSilence(connection, task, (error) => controller.abort(error));
      ownerOf(response).addLayer(layer, 'connection');
      return response;
    },
};
