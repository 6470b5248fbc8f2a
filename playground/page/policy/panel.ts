import { createResilientClient, presets, type PolicySet } from 'resilient-client';
import { clearSchedule, drawSchedule } from './schedule-chart.ts';
import { byId } from '../dom.ts';

const QUICK: PolicySet = {
  maxAttempts: 6,
  backoff: { type: 'exponential', initial: '300ms', jitter: 'equal' },
  timeout: '1s',
};

const PRESETS: Record<string, PolicySet> = {
  'Quick retries': QUICK,
  'A touchy breaker': { ...QUICK, breaker: { failures: 4, resetTimeout: '1s' } },
  'The defaults': {},
  'A typed sequence': { backoff: '200ms 500ms 1s{3}', timeout: '1s' },
  'Fibonacci within a deadline': {
    maxAttempts: 8,
    backoff: { type: 'fibonacci', initial: '200ms', jitter: 'upward' },
    timeout: '1s',
    deadline: '5s',
  },
  Hedged: { hedge: { after: '300ms' } },
  Failover: { ...QUICK, failover: ['https://spare.example.com/'] },
  ...Object.fromEntries(Object.keys(presets).map((name) => [`presets.${name}`, { backoff: name }])),
};

/** Stands for the fault server in the code that is shown. */
export const BASE_URL = 'https://api.example.com/';
const EDITED = 'Your own';

const format = (policy: object): string => JSON.stringify(policy, null, 2);

/** Returns a function that gives the policy in the field, or nothing while it is wrong. */
export function setUpPolicy(onChange: () => void): () => PolicySet | undefined {
  const [field, select, code] = [byId('policy'), byId<HTMLSelectElement>('preset'), byId('code')];
  let current: PolicySet | undefined;

  function read(): void {
    let problem = '';
    try {
      const given = JSON.parse(field.value) as PolicySet;
      const client = createResilientClient({ baseUrl: BASE_URL });
      client.configure(given);
      client.configure({ ...given, endpoints: {} });
      const { policy } = client.explain('GET', '');
      drawSchedule(policy, Object.keys(given.endpoints ?? {}).length > 0);
      code.textContent = `import { createResilientClient } from 'resilient-client';\n\nconst client = createResilientClient(${format({ baseUrl: BASE_URL, ...given })});\n`;
      current = given;
    } catch (error) {
      problem = `${error instanceof SyntaxError ? 'This is not JSON: ' : ''}${(error as Error).message}`;
      current = undefined;
      code.textContent = '';
      clearSchedule();
    }
    select.value = Object.keys(PRESETS).find((name) => format(PRESETS[name]!) === field.value) ?? EDITED;
    sessionStorage.setItem('policy', field.value);
    onChange();
    byId('policy-error').textContent = problem;
    byId('copied').textContent = '';
    field.ariaInvalid = String(!current);
  }

  function pick(): void {
    field.value = format(PRESETS[select.value]!);
    read();
  }

  async function copy(): Promise<string> {
    if (!current) return 'Mend the policy first.';
    try {
      await navigator.clipboard.writeText(code.textContent);
      return 'Copied.';
    } catch {
      code.closest('details')!.open = true;
      getSelection()?.selectAllChildren(code);
      return 'The browser refused, so the code is selected for you to copy.';
    }
  }

  select.append(
    ...Object.keys(PRESETS).map((name) => new Option(name)),
    Object.assign(new Option(EDITED), { hidden: true }),
  );
  select.addEventListener('change', pick);
  field.addEventListener('input', read);
  byId('copy').addEventListener('click', async () => (byId('copied').textContent = await copy()));
  field.value = sessionStorage.getItem('policy') ?? format(QUICK);
  read();
  return () => current;
}
