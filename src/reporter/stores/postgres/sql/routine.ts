/**
 * A stored function that is called from outside. A plan that is made while the tables are empty must still use the
 * indexes when they are full, so every other way is ruled out, also for the functions that it calls. A `STABLE` one sees
 * one snapshot throughout.
 */
export const routine = (s: string, name: string, body: string, kind: 'VOLATILE' | 'STABLE' = 'VOLATILE'): string => `
CREATE FUNCTION ${s}.${name}(given jsonb) RETURNS json LANGUAGE plpgsql ${kind}
  SET enable_seqscan = off SET enable_bitmapscan = off SET enable_sort = off SET enable_hashjoin = off
  SET enable_mergejoin = off SET jit = off SET plan_cache_mode = force_generic_plan
AS $body$${body}$body$;
`;

/** A stored function that only others call. */
export const helper = (s: string, signature: string, body: string): string => `
CREATE FUNCTION ${s}.${signature} LANGUAGE plpgsql AS $body$${body}$body$;
`;
