import * as client from '../../dist/index.js';
import * as reporter from '../../dist/reporter/node.js';
import { runScenario } from './scenario.js';

console.log(JSON.stringify(await runScenario({ ...client, ...reporter }, JSON.parse(process.argv[2]))));
