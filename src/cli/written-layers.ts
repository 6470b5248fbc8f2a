import type { PolicyOptions, PolicySet } from '../http/options.ts';
import { rulePath } from '../http/routing/endpoints.ts';

/** The top level of a policy file and each of its rules, as written, with the text that begins their options' paths. */
export const writtenLayers = (policies: PolicySet): [prefix: string, layer: PolicyOptions][] => [
  ['', policies],
  ...Object.entries(policies.endpoints ?? {}).map(([key, own]): [string, PolicyOptions] => [`${rulePath(key)}.`, own]),
];
