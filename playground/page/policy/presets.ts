import { presets, type PolicySet } from 'resilient-client';

const QUICK: PolicySet = {
  maxAttempts: 6,
  backoff: { type: 'exponential', initial: '300ms', jitter: 'equal' },
  timeout: '1s',
};

/** The page begins with the first of these. */
export const PRESETS: Record<string, PolicySet> = {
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
