import { http, HttpResponse } from 'msw';
import { setupServer } from 'msw/node';
import { memoryStore } from 'resilient-client/reporter';
import { expect, it, onTestFinished } from 'vitest';
import { Edits } from './edits.ts';
import { setSession } from './session.ts';
import { statusOf } from './status.ts';

const server = setupServer();
server.listen();
setSession({ user: 'ann', token: 'a', refreshToken: 'r' });

it.each([
  [204, 'Saved'],
  [422, 'Not saved: Delivery'],
])('after a %i, says "%s"', async (status, text) => {
  server.use(http.post('*/api/notes', () => new HttpResponse(null, { status })));
  const edits = new Edits('ann', memoryStore());
  onTestFinished(edits.start());
  await edits.save({ id: 'delivery', title: 'Delivery', text: 'Ring twice' });
  await expect.poll(() => statusOf(edits.unsaved, true).text, { timeout: 4000 }).toBe(text);
});
