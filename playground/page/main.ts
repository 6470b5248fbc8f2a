import { setUpCalls } from './calls/panel.ts';
import { setUpOutages } from './outages/panel.ts';
import { setUpOutbox } from './outbox/panel.ts';
import { setUpPolicy } from './policy/panel.ts';

setUpPolicy(setUpCalls());
setUpOutages();
setUpOutbox();
