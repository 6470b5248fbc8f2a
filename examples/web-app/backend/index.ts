import { readFileSync } from 'node:fs';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { Account, type Answer } from './account.ts';
import { BUTTONS, SWITCHES, type Fault } from './faults.ts';
import { Sessions } from './sessions.ts';

const RESTART_TAKES = 3000;
const SLOW_ANSWER = 3000;

/** The app's API under `/api/`, with its data in memory, and a page at `/backend` that switches its faults. */
export function createBackend() {
  const sessions = new Sessions();
  const accounts = new Map<string, Account>();
  const faults = new Set<Fault>();

  function accountOf(user: string): Account {
    if (!accounts.has(user)) accounts.set(user, new Account());
    return accounts.get(user)!;
  }

  function setFault(fault: Fault, isOn = true) {
    if (!isOn) return void faults.delete(fault);
    if (fault === 'expireTokens') return sessions.expireTokens();
    if (fault === 'endSessions') return sessions.endAll();
    if (fault === 'loseRefreshAnswer') sessions.expireTokens();
    if (fault === 'restart') setTimeout(() => faults.delete(fault), RESTART_TAKES);
    faults.add(fault);
  }

  function answerTo(route: string, { headers }: IncomingMessage, body: string): Answer {
    if (faults.has('down')) return { status: 503 };
    if (route === 'POST /api/login') {
      const { user, password } = JSON.parse(body);
      return user && password === 'demo' ? { status: 200, body: { user, ...sessions.open(user) } } : { status: 401 };
    }
    if (route === 'POST /api/refresh') {
      const tokens = sessions.refresh(body);
      return tokens ? { status: 200, body: tokens } : { status: 401 };
    }
    const user = sessions.userOf(headers.authorization);
    if (!user) return { status: 401 };
    const account = accountOf(user);
    switch (route) {
      case 'GET /api/notes':
        return { status: 200, body: account.notes };
      case 'POST /api/notes':
        if (faults.has('refuseEdits')) return { status: 422, body: 'Notes are locked.' };
        return account.edit(JSON.parse(body), Date.parse(String(headers['reported-at'])));
      case 'GET /api/orders':
        return { status: 200, body: account.orders };
      case 'POST /api/orders':
        return account.order(JSON.parse(body), headers['idempotency-key']?.toString());
      default:
        return { status: 404 };
    }
  }

  async function serveApi(route: string, request: IncomingMessage, response: ServerResponse) {
    if (faults.has('restart')) return response.destroy();
    const { status, body = '' } = answerTo(route, request, await text(request));
    const content = typeof body === 'string' ? body : JSON.stringify(body);
    if (faults.has('slow')) await sleep(SLOW_ANSWER);
    if (route === 'POST /api/orders' && status === 201 && faults.has('loseOrderAnswers')) return response.destroy();
    if (route === 'POST /api/refresh' && faults.delete('loseRefreshAnswer')) return response.destroy();

    const type = typeof body === 'string' ? 'text/plain' : 'application/json';
    response.writeHead(status, { 'content-type': type, 'cache-control': 'no-store' });
    const isList = route === 'GET /api/notes' && status === 200;
    const half = content.slice(0, content.length / 2);
    if (isList && faults.delete('stallBody')) return response.write(half);
    if (isList && faults.delete('cutBody')) return response.write(half, () => response.destroy());
    return response.end(content);
  }

  async function servePanel(route: string, request: IncomingMessage, response: ServerResponse) {
    if (route === 'GET /backend') {
      const page = readFileSync(new URL('panel.html', import.meta.url));
      return response.writeHead(200, { 'content-type': 'text/html' }).end(page);
    }
    if (route === 'POST /backend/faults') {
      const { fault, isOn } = JSON.parse(await text(request));
      setFault(fault, isOn);
    }
    const state = { switches: SWITCHES, buttons: BUTTONS, on: [...faults], accounts: Object.fromEntries(accounts) };
    return response.writeHead(200, { 'content-type': 'application/json' }).end(JSON.stringify(state));
  }

  function handle(request: IncomingMessage, response: ServerResponse, next: () => void) {
    const serve = request.url!.startsWith('/api/') ? serveApi : request.url!.startsWith('/backend') && servePanel;
    if (!serve) return next();
    serve(`${request.method} ${request.url}`, request, response).catch((error) => {
      response.writeHead(error instanceof SyntaxError ? 400 : 500).end(String(error));
    });
  }

  return { handle, setFault, accountOf };
}
