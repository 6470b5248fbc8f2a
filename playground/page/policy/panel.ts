import { createResilientClient, type PolicySet } from 'resilient-client';
import { BASE_URL } from '../base-url.ts';
import { byId } from '../dom.ts';
import { PRESETS } from './presets.ts';
import { setUpSchedule } from './schedule.ts';

/** The choice that holds what the visitor typed last. */
const OWN = 'Your own';

const format = (policy: object): string => JSON.stringify(policy, null, 2);

/** Throws unless the text is a policy that a client takes. */
function parsePolicy(text: string): PolicySet {
  const policy = JSON.parse(text) as PolicySet;
  createResilientClient({ baseUrl: BASE_URL }).configure(policy);
  return policy;
}

const codeOf = (policy: PolicySet): string =>
  `import { createResilientClient } from 'resilient-client';\n\nconst client = createResilientClient(${format({ baseUrl: BASE_URL, ...policy })});\n`;

/** Calls `onChange` with the policy in the field, or with `undefined` while the field holds no valid policy. */
export function setUpPolicy(onChange: (policy: PolicySet | undefined) => void): void {
  const [field, select, code] = [byId('policy'), byId<HTMLSelectElement>('preset'), byId('code')];
  const showSchedule = setUpSchedule();
  const ownOption = new Option(OWN);
  let current: PolicySet | undefined;

  function read(): void {
    let problem = '';
    try {
      current = parsePolicy(field.value);
    } catch (error) {
      problem = `${error instanceof SyntaxError ? 'This is not JSON: ' : ''}${(error as Error).message}`;
      current = undefined;
    }
    sessionStorage.setItem('preset', select.value);
    code.textContent = current ? codeOf(current) : '';
    byId('policy-error').textContent = problem;
    byId('endpoints-note').hidden = Object.keys(current?.endpoints ?? {}).length === 0;
    byId('copied').textContent = '';
    field.ariaInvalid = String(!current);
    showSchedule(current);
    onChange(current);
  }

  function pick(): void {
    field.value = ownOption.selected ? sessionStorage.getItem('own-policy')! : format(PRESETS[select.value]!);
    read();
  }

  function keepEdit(): void {
    sessionStorage.setItem('own-policy', field.value);
    select.append(ownOption);
    select.value = OWN;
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

  select.append(...Object.keys(PRESETS).map((name) => new Option(name)));
  if (sessionStorage.getItem('own-policy') !== null) select.append(ownOption);
  const picked = sessionStorage.getItem('preset');
  for (const option of select.options) if (option.value === picked) option.selected = true;
  select.addEventListener('change', pick);
  field.addEventListener('input', keepEdit);
  byId('copy').addEventListener('click', async () => (byId('copied').textContent = await copy()));
  pick();
}
