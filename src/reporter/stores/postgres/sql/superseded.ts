import { helper } from './routine.ts';

/**
 * Tests `extras.superseded`, which is set on a dead letter's report once a later report of its chain is made. The flag
 * survives a redrive, so an unflagged report queued behind a dying one must be a later report. An unflagged report that
 * dies out of turn flags the reports ahead of it, because no unflagged later report may be left when they die.
 */
export const isMarked = (schema: string, ref: string): string =>
  `EXISTS (SELECT FROM ${schema}.reports WHERE reports.ref = ${ref} AND strpos(extras, '"superseded":true') > 0)`;

/**
 * A dead letter that is not superseded has its chain at the start of its `death` JSON, where an index finds it. A new
 * column would break logical replication to a database that lacks the column.
 */
const CHAIN_START = `'{"chain":"'`;
const HAS_CHAIN = `left(death, 10) = ${CHAIN_START}`;
const CHAIN = 'substr(death, 11, 36)';
const withChain = (chain: string): string => `${CHAIN_START} || ${chain} || '",' || substr(death, 2)`;

export const superseding = (schema: string): string => `
${helper(schema, 'mark_superseded(of_ref bigint) RETURNS void')}
BEGIN
  UPDATE ${schema}.reports SET extras = '{"superseded":true' || coalesce(',' || substr(nullif(extras, '{}'), 2), '}')
    WHERE ref = of_ref AND NOT ${isMarked(schema, 'of_ref')};
END $body$;

${helper(schema, 'supersede_dead(of_chain uuid) RETURNS void')}
DECLARE of_ref bigint;
BEGIN
  FOR of_ref IN UPDATE ${schema}.dead SET death = '{' || substr(death, 49)
    WHERE ${HAS_CHAIN} AND ${CHAIN} = of_chain::text RETURNING ref
  LOOP PERFORM ${schema}.mark_superseded(of_ref); END LOOP;
END $body$;

${helper(schema, `note_death(p ${schema}.pending) RETURNS void`)}
BEGIN
  IF p.blocked AND NOT ${isMarked(schema, 'p.ref')} THEN
    PERFORM ${schema}.mark_superseded(ref) FROM ${schema}.pending WHERE chain = p.chain AND seq < p.seq;
  END IF;
  IF ${isMarked(schema, 'p.ref')} OR EXISTS (SELECT FROM ${schema}.dead WHERE ${HAS_CHAIN} AND ${CHAIN} = p.chain::text)
    OR (SELECT seq FROM ${schema}.pending AS behind WHERE chain = p.chain AND seq > p.seq
      AND NOT ${isMarked(schema, 'behind.ref')} ORDER BY seq LIMIT 1) IS NOT NULL
  THEN PERFORM ${schema}.mark_superseded(p.ref);
  ELSE UPDATE ${schema}.dead SET death = ${withChain('p.chain')} WHERE queue = p.queue AND seq = p.seq;
  END IF;
END $body$;
`;

/**
 * Migrates the dead letters of stored functions before version 3: flags those whose later report is still stored. It goes
 * by `seq`, which a redrive renews, so it would spoil the flags of a schema that has them already.
 */
export const markExisting = (schema: string): string => `
IF to_regclass('${schema}.dead_latest') IS NULL THEN
CREATE INDEX dead_latest ON ${schema}.dead (${CHAIN}) WHERE ${HAS_CHAIN};
PERFORM ${schema}.mark_superseded(ref) FROM (
  SELECT ref, chain, seq, max(seq) OVER (PARTITION BY chain) AS last FROM ${schema}.dead JOIN ${schema}.reports USING (ref)
) AS d WHERE seq < last OR EXISTS (SELECT FROM ${schema}.pending WHERE chain = d.chain AND seq > d.seq);
UPDATE ${schema}.dead SET death = ${withChain('r.chain')} FROM ${schema}.reports AS r
  WHERE r.ref = dead.ref AND NOT ${HAS_CHAIN} AND NOT ${isMarked(schema, 'dead.ref')};
END IF;
`;

/**
 * Counts a queue's dead letters that are neither flagged as superseded nor superseded by a waiting arrival. Stored
 * functions before version 3 flag nothing and have no `dead_latest` index, so there every dead letter counts.
 */
export const countUnresolved = (schema: string, queue: string): string => `SET LOCAL jit = off; SELECT
  (SELECT count(*) FROM ${schema}.dead WHERE queue = '${queue}' AND (${HAS_CHAIN} OR (SELECT to_regclass('${schema}.dead_latest') IS NULL)))
  - (SELECT count(*) FROM ${schema}.dead WHERE ${HAS_CHAIN} AND ${CHAIN} = ANY (ARRAY(
    SELECT (SELECT chain::text FROM ${schema}.reports WHERE ref = a.ref) FROM ${schema}.arrivals AS a
    WHERE queue = '${queue}' ORDER BY number DESC LIMIT 100000))) AS value`;
