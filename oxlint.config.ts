import { defineConfig } from 'oxlint';

/** The layers of src/. A folder may import the folders in its row, and whatever those may import. */
const MAY_IMPORT: Record<string, string[]> = {
  config: [],
  backoff: ['config'],
  policy: ['backoff'],
  engine: ['policy'],
  functions: ['engine'],
  http: ['engine'],
  mini: ['http', 'functions'],
  otel: ['http'],
  'policy-file': ['http'],
  'reporter/support': ['policy'],
  'reporter/queue': ['reporter/support', 'engine'],
  'reporter/stores': ['reporter/queue', 'http'],
  'reporter/api': ['reporter/stores'],
  'reporter/senders': ['reporter/api'],
  'reporter/delivery': ['reporter/senders'],
  'reporter/facade': ['reporter/delivery'],
  'reporter/dispatch': ['reporter/facade'],
  'reporter/bullmq': ['reporter/facade'],
  receiver: ['reporter/support'],
  alerts: ['reporter/api'],
  cli: ['policy-file', 'reporter/dispatch', 'reporter/bullmq'],
};

const reachableFrom = (folder: string): string[] => [folder, ...MAY_IMPORT[folder]!.flatMap(reachableFrom)];

const forbiddenIn = (folder: string): string[] =>
  Object.keys(MAY_IMPORT)
    .filter((other) => !reachableFrom(folder).includes(other))
    .map((other) => `**/${other.replace('reporter/', '')}/**`);

export default defineConfig({
  plugins: ['typescript', 'unicorn', 'oxc', 'import'],
  categories: { correctness: 'error' },
  rules: {
    'typescript/no-explicit-any': 'error',
    'import/no-cycle': ['error', { ignoreTypes: false }],
    eqeqeq: 'error',
    'prefer-const': 'error',
  },
  overrides: Object.keys(MAY_IMPORT).map((folder) => ({
    files: [`src/${folder}/**`],
    rules: {
      'no-restricted-imports': [
        'error',
        { patterns: [{ group: forbiddenIn(folder), message: 'Imports point down: see oxlint.config.ts.' }] },
      ],
    },
  })),
});
