import * as main from 'resilient-client';
import * as mini from 'resilient-client/mini';
import * as reporter from 'resilient-client/reporter';
import { sharingOf } from '../../../one-copy.js';

export const POST = async () => Response.json(await sharingOf(main, mini, reporter));
