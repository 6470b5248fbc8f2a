import type { PolicyOptions, PolicySet } from '../http/options.ts';
import { rulePath } from '../http/routing/endpoints.ts';

/** A policy file's top level and each of its rules, unmerged, each with the prefix of its options' paths. */
export const writtenLayers = (policies: PolicySet): [prefix: string, layer: PolicyOptions][] => [
  ['', policies],
  ...Object.entries(policies.endpoints ?? {}).map(([key, own]): [string, PolicyOptions] => [`${rulePath(key)}.`, own]),
];
