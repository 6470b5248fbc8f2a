import { afterAll, beforeAll, describe, onTestFinished } from 'vitest';
import { memoryStore } from '../../../src/reporter/stores/memory.ts';
import { sqliteStore } from '../../../src/reporter/stores/sqlite/index.ts';
import { launchChromium, openPage, servePage } from '../../support/browser.js';
import { useServer } from '../../support/harness.js';
import { chromium, describeWith } from '../../support/programs.js';
import { tempOutbox } from '../../support/reporting.js';
import { storeContract } from './contract.js';

const server = await useServer();

describe('memory', () => storeContract(memoryStore));

describe('SQLite', () => storeContract(() => sqliteStore(tempOutbox())));

describeWith(chromium, 'IndexedDB', () => {
  let browser, url;
  beforeAll(async () => void ([browser, url] = await Promise.all([launchChromium(), servePage(server)])));
  afterAll(() => browser.close());

  storeContract(async () => {
    const page = await openPage(browser, url);
    onTestFinished(() => page.close());
    return {
      async open(name) {
        const outbox = await page.evaluateHandle((name) => lib.indexedDbStore().open(name), name);
        const remote =
          (method) =>
          (...args) =>
            outbox.evaluate((real, [method, args]) => real[method](...args), [method, args]);
        return new Proxy({}, { get: (_, method) => (method === 'then' ? undefined : remote(method)) });
      },
    };
  });
});
