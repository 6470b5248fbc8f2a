import { createReporter } from 'resilient-client/reporter';

const reporters = new Map();

export function reporterOf(tenant, options) {
  if (!reporters.has(tenant))
    reporters.set(tenant, createReporter({ ...options, name: `runs-${tenant}`, owner: tenant }));
  return reporters.get(tenant);
}
