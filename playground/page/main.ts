import { setUpCalls } from './calls-panel.ts';
import { setUpOutbox } from './outbox-panel.ts';
import { setUpPolicy } from './policy-panel.ts';

setUpCalls(setUpPolicy());
setUpOutbox();
