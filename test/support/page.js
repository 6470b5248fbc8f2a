import * as client from 'resilient-client';
import * as reporter from 'resilient-client/reporter';
import { indexedDbStore } from '../../src/reporter/stores/indexeddb/index.ts';

globalThis.lib = { ...client, ...reporter, indexedDbStore };
