import { causes } from '../../engine/errors/match-error.ts';
import type { Outcome, Threw } from '../../engine/call/outcome.ts';
import type { HttpFeature, RequestCall, RequestTask } from '../request-task.ts';

type Link = Record<string, unknown>;

const DENO_CONNECT_ERROR =
  /^error sending request for url \((\S*)\): client error \(Connect\): (tcp connect|dns) error/;

const neverConnected = ({ syscall, code, message }: Link): boolean =>
  syscall === 'connect' ||
  syscall === 'getaddrinfo' ||
  code === 'UND_ERR_CONNECT_TIMEOUT' ||
  DENO_CONNECT_ERROR.test(message as string);

async function addressesOf(host: string): Promise<string[]> {
  const dns = globalThis.process?.getBuiltinModule?.('dns/promises');
  const found = await dns?.lookup(host, { all: true }).catch(() => undefined);
  return found?.map(({ address }) => address) ?? [];
}

async function names(link: Link, url: URL): Promise<boolean> {
  const host = url.hostname.replace(/^\[|\]$/g, '');
  const port = Number(url.port) || (url.protocol === 'https:' ? 443 : 80);
  const message = String(link.message);
  if (link.syscall === 'getaddrinfo') return link.hostname === host;
  if (link.code === 'UND_ERR_CONNECT_TIMEOUT') return message.includes(` ${host}:${port},`);
  if (!link.address) return DENO_CONNECT_ERROR.exec(message)?.[1] === url.href.split('#')[0];
  return link.port === port && (link.address === host || (await addressesOf(host)).includes(link.address as string));
}

const followsRedirects = ({ replay: { target } }: RequestTask): boolean =>
  (target.init.redirect ?? target.request?.redirect ?? 'follow') === 'follow';

/**
 * Whether an error shows that the request was never sent: connecting failed, to the URL's own host and port. A failure
 * to connect elsewhere follows a redirect, so the first request may have been carried out.
 */
export async function neverLeft(error: unknown, task: RequestTask): Promise<boolean> {
  // A name with several addresses gives an error for each.
  const links = causes(error).flatMap((link) => (Array.isArray(link.errors) ? (link.errors as Link[]) : [link]));
  const link = links.find(neverConnected);
  return !!link && (!followsRedirects(task) || (await names(link, new URL(task.url))));
}

function reviewUnsent(call: RequestCall, outcome: Threw): Promise<Outcome<Response>> {
  const { task } = call;
  return call
    .waitFor(async () => {
      if (await neverLeft(outcome.error, task)) task.noteNotCarriedOut();
      return outcome;
    })
    .catch((error) => call.stoppedBy(error));
}

/** `retryOn.unsent`: lets any method be retried if its request was never sent. */
export const unsent: HttpFeature = {
  key: 'unsent',
  isOn: ({ retryOn }) => retryOn.unsent,
  stages: {
    review: (next, call, outcome) =>
      outcome.kind === 'threw'
        ? reviewUnsent(call, outcome).then((reviewed) => next(call, reviewed))
        : next(call, outcome),
  },
};
