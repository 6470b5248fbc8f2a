import { http, HttpResponse } from 'msw';
import { setupServer } from 'msw/node';
import { expect, it } from 'vitest';
import { api } from './api.ts';
import { saveChange } from './changes.ts';
import { setSession } from './session.ts';

const server = setupServer();
server.listen();
setSession({ user: 'ann', token: 'a', refreshToken: 'r' });

it('loads an order after five failures', async () => {
  let failures = 5;
  server.use(http.get('*/api/orders/7', () => HttpResponse.json({ id: 7 }, { status: failures-- ? 503 : 200 })));
  expect(await api.get('orders/7').json()).toEqual({ id: 7 });
});

it('sends a change again', async () => {
  let requests = 0;
  server.use(http.post('*/api/changes', () => new HttpResponse(null, { status: requests++ ? 204 : 503 })));
  await saveChange({ id: 'note-1', text: 'Hello' });
  await expect.poll(() => requests).toBe(2);
});
