import * as main from 'resilient-client';
import * as mini from 'resilient-client/mini';
import * as reporter from 'resilient-client/reporter';
import { ALL_SHARED, sharingOf } from '../one-copy.js';

test('has one copy of each class and registry', async () => {
  expect(await sharingOf(main, mini, reporter)).toEqual(ALL_SHARED);
});
