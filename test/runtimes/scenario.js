/** The same calls for every runtime. It returns what happened, for the test to judge. */
export async function runScenario({ createResilientClient, createReporter, retry }, { urls, path }) {
  const create = (options) => createResilientClient({ backoff: '1ms 1ms', logger: false, ...options });
  const pause = (ms) => new Promise((wake) => setTimeout(wake, ms));
  async function call(url, options, init) {
    const client = create(options);
    const result = await client.fetch(url, init).then(
      (response) => response.text(),
      (error) => error.name,
    );
    return [result, client.stats().default.attempts];
  }

  async function abortBody() {
    const stop = new AbortController();
    const reading = create()
      .fetch(urls.stall, { signal: stop.signal })
      .then((response) => response.text());
    for (let round = 0; round < 10; round++) await pause(30).then(() => globalThis.gc?.());
    stop.abort();
    return reading.catch((error) => error.name);
  }

  async function abortBeforeReading() {
    const stop = new AbortController();
    const response = await create({ idleTimeout: 5000 }).fetch(urls.stall, { signal: stop.signal });
    const copy = response.clone();
    stop.abort();
    await pause(20);
    const ends = await Promise.allSettled([response.text(), copy.text()]);
    return ends.map(({ status }) => status);
  }

  async function abortWait() {
    const stop = new AbortController();
    const client = create({ backoff: '1h', listeners: { onRetry: () => setTimeout(() => stop.abort('enough'), 5) } });
    return client.fetch(urls.down, { signal: stop.signal }).catch((reason) => reason);
  }

  async function asGlobal() {
    const [native, client] = [globalThis.fetch, create()];
    globalThis.fetch = (input, init) => pause(1).then(() => client.fetch(new Request(input, init)));
    try {
      return [(await fetch(urls.down)).status, client.stats().default.attempts];
    } finally {
      globalThis.fetch = native;
    }
  }

  async function report() {
    const options = { url: urls.instances, path, backoff: '1h', logger: false, backgroundSync: true };
    const first = createReporter(options);
    await first.report({ id: 'a' });
    await first.flush();
    const kept = (await first.close()).pending;
    const alerts = [];
    const second = createReporter({
      ...options,
      headers: { second: 'yes' },
      alert: ({ instanceId }) => alerts.push(instanceId),
    });
    await second.flush();
    await second.report({ id: 'b', invalid: true });
    await second.flush();
    const { pending, dead } = await second.close();
    return { kept, pending, dead, alerts };
  }

  /** A POST whose connection drops may have been carried out, whatever its URL says. */
  async function dropPost() {
    const client = create({ baseUrl: urls.dropping, failover: [urls.spare] });
    return client.fetch('', { method: 'POST', redirect: 'manual' }).then(
      ({ status }) => status,
      (error) => error.name,
    );
  }

  async function readAsTextStream(url, options) {
    let text = '';
    for await (const part of (await create(options).fetch(url)).textStream()) text += part;
    return text;
  }

  return {
    textStream: Response.prototype.textStream
      ? [
          await readAsTextStream(urls.stall, { idleTimeout: 100 }).catch((error) => error.name),
          await readAsTextStream(urls.file, { resume: true }),
        ]
      : 'missing',
    droppedPost: await dropPost(),
    status: await call(urls.flaky),
    timeout: await call(urls.hang, { timeout: 100 }),
    reset: await call(urls.reset),
    resetByCode: (await call(urls.reset, { retryOn: { include: ['ECONNRESET'] } }))[1],
    refused: await call(urls.closed),
    cut: await call(urls.cut, { readBody: true }),
    hedged: (await call(urls.hangOnce, { hedge: { after: 200 }, timeout: false, deadline: 5000 }))[0],
    badUrl: await call('http://'),
    badHeader: await call(urls.down, {}, { headers: { a: 'b\nc' } }),
    badCertificate: urls.selfSigned && (await call(urls.selfSigned)),
    tlsAlert: urls.tlsAlert && (await call(urls.tlsAlert)),
    badChunk: urls.badChunk && (await call(urls.badChunk, { readBody: true })),
    abortAttempt: await create()
      .fetch(urls.hang, { signal: AbortSignal.timeout(50) })
      .catch((error) => error instanceof DOMException),
    asGlobal: await asGlobal(),
    abortBeforeReading: await abortBeforeReading(),
    abortWait: await abortWait(),
    abortBody: await abortBody(),
    ky: await create()
      .put(urls.echo, { json: { id: 7 } })
      .json(),
    retry: await retry(({ attempt }) => (attempt < 2 ? Promise.reject(new TypeError('once')) : attempt), {
      backoff: '1ms',
    }),
    report: await report(),
  };
}
