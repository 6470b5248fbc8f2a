import { flag } from '../../../config/readers.ts';
import { headerOf } from '../../../engine/answers/header.ts';
import { ownerOf } from '../../body/owner.ts';
import { isUnread } from '../../body/real-body.ts';
import type { BodyLayer } from '../../body/source.ts';
import type { HttpOptionFeature } from '../../request-task.ts';
import { rangeOf, strongValidatorOf } from './byte-range.ts';
import { Download } from './download.ts';

/** Event streams are excluded: they are not files, and may be silent for long. */
const isResumable = (response: Response): boolean =>
  isUnread(response) &&
  !headerOf(response, 'content-type').includes('event-stream') &&
  !!rangeOf(response) &&
  !!strongValidatorOf(response);

/** Resumes the body of a GET with a range request whenever it is cut. */
export const resume: HttpOptionFeature<'resume'> = {
  key: 'resume',
  reader: () => flag,
  wrapFetch: (fetch, call) => async (input, init) => {
    const response = await fetch(input, init);
    const layer: BodyLayer = (connection, fail) => {
      // A cut is mended at the next read, but an abort ends the body at once.
      connection.closed?.catch((error) => call.signal?.aborted && fail(error));
      return new Download(call, response, connection);
    };
    if (call.task.method === 'GET' && isResumable(response)) ownerOf(response).addLayer(layer, 'resume');
    return response;
  },
};
