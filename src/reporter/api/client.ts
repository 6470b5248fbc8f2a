import { refuse } from '../../config/config-error.ts';
import { withWholeBody } from '../../http/body/real-body.ts';
import type { ResilientClient } from '../../http/client.ts';
import { parseUrl } from '../../http/request/url.ts';
import { explain } from '../../http/routing/explain.ts';
import { transports, type Transport } from '../../http/transport.ts';
import type { Policy } from '../../policy/policy.ts';

/** What the reporter uses of its `client`. */
export type Client = Pick<ResilientClient, 'fetch' | 'explain'>;

/**
 * Adapts a mini fetch, which reads only some options per call, by passing the rest as overrides. `beforeAttempt` and
 * `readBody` each need a feature, so they are implemented here.
 */
function takingAnyOption(transport: Transport): Client['fetch'] {
  const fetch: Client['fetch'] = async (input, init) => {
    const { maxAttempts, timeout, beforeAttempt, readBody, ...others } = init!.policy!;
    const overrides = { ...others, readBody: false } as Partial<Policy>;
    const call = transport.prepareCall(input, { ...init, policy: { maxAttempts, timeout } }, overrides);
    const send = call.task.fetch;
    // Run the hook just before the request is sent, so that it also follows any wait in mini's own queues.
    call.task.fetch = async (...request) => {
      if (beforeAttempt) await beforeAttempt(call.context() as never);
      return readBody ? send(...request).then(withWholeBody) : send(...request);
    };
    return call.stages.call(call);
  };
  transports.set(fetch, transport);
  return fetch;
}

/** Reads a client, or any fetch of this library. */
export function readClient(value: unknown, path: string): Client {
  if (Object(value).explain) return value as Client;
  const transport =
    transports.get(value as object) ??
    refuse(path, value, 'what createResilientClient, createResilientFetch or createFetch gives');
  const resolve = (url: string) => transport.parts.locate(url) ?? parseUrl(url);
  return {
    fetch: 'policies' in transport ? transport.fetch : takingAnyOption(transport),
    explain: (method, url) => explain({ router: transport.router, resolve }, method, url),
  };
}
