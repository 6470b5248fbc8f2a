import * as client from '../../dist/index.js';
import * as reporter from '../../dist/reporter/browser.js';
import { runScenario } from './scenario.js';

fetch('/plan')
  .then(async (response) => runScenario({ ...client, ...reporter }, await response.json()))
  .catch((error) => ({ crashed: String(error) }))
  .then((results) => fetch('/results', { method: 'POST', body: JSON.stringify(results) }));
