import { QueryClient, QueryClientProvider } from '@tanstack/react-query';
import { createElement as h } from 'react';
import { createRoot } from 'react-dom/client';
import { api } from './api.ts';
import { saveChange } from './changes.ts';
import { usePlaceOrder } from './orders.ts';
import { session, setSession } from './session.ts';
import { useStatus } from './status.ts';
import { upload } from './upload.ts';

function App() {
  const { mutate, status } = usePlaceOrder();
  return [h('output', { key: 1 }, useStatus()), h('button', { key: 2, onClick: () => mutate({ item: 1 }) }, status)];
}

const root = createRoot(document.body.appendChild(document.createElement('div')));
root.render(h(QueryClientProvider, { client: new QueryClient() }, h(App)));
Object.assign(globalThis, { api, saveChange, session, setSession, upload });
