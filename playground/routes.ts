import { Backend, type Held } from '../tools/fault-server/backend.ts';
import type { Answer, FaultServer } from '../tools/fault-server/server.ts';

/** The end of a list, and the length of the whole list. */
interface Tail<Item> {
  last: Item[];
  total: number;
}

const tailOf = <Item>(items: Item[], count: number): Tail<Item> => ({ last: items.slice(-count), total: items.length });

export interface BackendState {
  on: boolean;
  strict: boolean;
  held: Tail<Held>;
  alerts: Tail<string>;
}

/** A fault gets the number of the request within its call, and the milliseconds since the run's first request. */
const FAULTS: Record<string, (request: number, since: number) => Answer> = {
  flaky: () => ({ status: Math.random() < 0.4 ? 503 : 200 }),
  outage: (_, since) => ({ status: since < 3000 ? 503 : 200 }),
  'rate-limit': (request) => (request === 1 ? { status: 429, headers: { 'retry-after': '1' } } : {}),
  hang: (request) => (request === 1 ? { fault: 'hang' } : {}),
  // Two requests are reset, because a browser repeats a GET by itself when an idle connection is reset.
  reset: (request) => (request <= 2 ? { fault: 'reset' } : {}),
};

export function scriptFaults(server: FaultServer): void {
  const runs = new Map<string, { began: number; requests: Map<string, number> }>();
  for (const [name, fault] of Object.entries(FAULTS)) {
    const step = ({ url, at }: { url: string; at: number }): Answer => {
      const { run = '', call = '' } = Object.fromEntries(new URL(url, server.url).searchParams);
      if (!runs.has(run)) runs.set(run, { began: at, requests: new Map() });
      if (runs.size > 100) runs.delete(runs.keys().next().value!);
      const { began, requests } = runs.get(run)!;
      requests.set(call, (requests.get(call) ?? 0) + 1);
      return { delay: 120, ...fault(requests.get(call)!, at - began) };
    };
    server.at(`/${name}`, [step], { record: false });
  }
}

export function scriptBackend(server: FaultServer): void {
  const backend = new Backend();
  const alerts: string[] = [];
  let on = true;
  server.at('/instances', [(request) => (on ? backend.accept(request) : 'reset')], { record: false });
  server.at('/alerts', [({ body }) => (alerts.push(JSON.parse(body.toString()).text), 200)], { record: false });
  const control = ({ body }: { body: Buffer }): Answer => {
    ({ on = on, strict: backend.strict = backend.strict } = JSON.parse(body.toString() || '{}'));
    const state: BackendState = {
      on,
      strict: backend.strict,
      held: tailOf([...backend.held.values()], 20),
      alerts: tailOf(alerts, 3),
    };
    return { body: JSON.stringify(state) };
  };
  server.at('/control', [control], { record: false });
}
