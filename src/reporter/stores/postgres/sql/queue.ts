import { STEP_TOLERANCE } from '../../../queue/queue-state.ts';
import { NOTICE_TIMES, SLACK, STATE_TIMES } from '../../clock-steps.ts';
import { literal } from '../literal.ts';
import { asideFor } from './arrivals.ts';
import { hasSeq, helper } from './routine.ts';

/** The most arrivals that one call takes in, so that a backlog of them does not hold the queue's lock for long. */
const TAKE_IN = 1000;

/** The SQL helpers for one queue. Those that change the queue's row return it, for their caller to save. */
export const queueRules = (schema: string): string => `
${helper(schema, `lock_queue(given jsonb, OUT q ${schema}.queues, OUT t bigint)`)}
DECLARE step bigint;
BEGIN
  -- An advisory lock writes nothing, so an idle sender costs the database no commit.
  PERFORM pg_advisory_xact_lock((given->>'lock')::bigint);
  t := coalesce((given->>'now')::bigint, ${schema}.now_ms());
  SELECT * INTO q FROM ${schema}.queues WHERE queue = (given->>'queue')::uuid;
  IF NOT FOUND THEN
    INSERT INTO ${schema}.queues (queue, name) VALUES ((given->>'queue')::uuid, given->>'name') RETURNING * INTO q;
  END IF;
  -- A dump was restored beside a row that this queue had already, so its counts are missing.
  step := greatest((SELECT seq FROM ${schema}.pending WHERE queue = q.queue AND seq > q.last ORDER BY seq DESC LIMIT 1),
    (SELECT seq FROM ${schema}.dead WHERE queue = q.queue AND seq > q.last ORDER BY seq DESC LIMIT 1));
  IF step IS NOT NULL THEN
    SELECT step, count(*), coalesce(sum(bytes), 0), 0 INTO q.last, q.pending, q.bytes, q.ready_from FROM ${schema}.pending WHERE queue = q.queue;
    SELECT count(*), q.bytes + coalesce(sum((SELECT bytes FROM ${schema}.reports WHERE ref = d.ref)), 0) INTO q.dead, q.bytes
      FROM ${schema}.dead AS d WHERE queue = q.queue;
  END IF;
  step := q.seen_at - t;
  IF step <= ${STEP_TOLERANCE} OR given->'isTurn' IS NULL THEN RETURN; END IF;
  -- The clock has stepped back, as after a failover, and stored times follow it.
  UPDATE ${schema}.pending SET due = due - step - ${SLACK}, made_at = made_at - step,
    hold = greatest(hold - step - CASE WHEN holder IS NULL THEN ${SLACK} ELSE 0 END, 0) WHERE queue = q.queue;
  UPDATE ${schema}.dead SET alert_at = greatest(alert_at - step, 0) WHERE queue = q.queue AND alert_at > 0;
  q.state := q.state || coalesce((SELECT jsonb_object_agg(key, value::bigint - step) FROM jsonb_each(q.state)
    WHERE key IN ('${STATE_TIMES.join("', '")}')), '{}');
  IF q.state ? 'notice' THEN
    q.state := jsonb_set(q.state, '{notice}', q.state->'notice' || (SELECT jsonb_object_agg(key, value::bigint - step)
      FROM jsonb_each(q.state->'notice') WHERE key IN ('${NOTICE_TIMES.join("', '")}')));
  END IF;
  q.seen_at := t;
  q.ready_from := 0;
END $body$;

${helper(schema, `save_queue(q ${schema}.queues) RETURNS void`)}
BEGIN
  UPDATE ${schema}.queues AS old SET (last, pending, dead, bytes, last_stamp, seen_at, ready_from, state) =
    (q.last, q.pending, q.dead, q.bytes, q.last_stamp, q.seen_at, q.ready_from, q.state)
  WHERE old.queue = q.queue AND old IS DISTINCT FROM q;
END $body$;

${helper(schema, `unblock(q ${schema}.queues, of_chain uuid, after_seq bigint, t bigint) RETURNS bigint`)}
DECLARE next_seq bigint; ready bigint;
BEGIN
  SELECT seq INTO next_seq FROM ${schema}.pending WHERE chain = of_chain AND seq > after_seq ORDER BY seq LIMIT 1;
  IF NOT FOUND THEN RETURN q.ready_from; END IF;
  -- The next report of the chain takes the front of the queue, and need go no further back than that.
  UPDATE ${schema}.pending SET blocked = false, due = greatest(due, least(q.ready_from, t)) WHERE ${hasSeq(schema, 'next_seq')}
    RETURNING greatest(due, hold) INTO ready;
  RETURN least(q.ready_from, ready);
END $body$;

${helper(schema, `kill(INOUT q ${schema}.queues, dying bigint, its_death text, t bigint)`)}
DECLARE p ${schema}.pending;
BEGIN
  DELETE FROM ${schema}.pending WHERE ${hasSeq(schema, 'dying')} RETURNING * INTO p;
  INSERT INTO ${schema}.dead (queue, seq, ref, reported_at, alert_at, key, death)
    SELECT q.queue, p.seq, p.ref, p.reported_at, 0, key, its_death FROM ${schema}.reports WHERE ref = p.ref;
  PERFORM ${schema}.note_death(p);
  IF NOT p.blocked THEN q.ready_from := ${schema}.unblock(q, p.chain, p.seq, t); END IF;
  q.pending := q.pending - 1;
  q.dead := q.dead + 1;
END $body$;

${helper(schema, `take_in(INOUT q ${schema}.queues, t bigint, OUT more boolean)`)}
DECLARE
  arrival record; r record; p record; stamp bigint; last_stamp bigint; made bigint; cause text; ready bigint;
  least_stamp bigint := q.last_stamp + 1; last_ref bigint; taken integer := 0;
BEGIN
  FOR arrival IN SELECT ctid, ref FROM ${schema}.arrivals WHERE queue = q.queue ORDER BY number LIMIT ${TAKE_IN} LOOP
    taken := taken + 1;
    SELECT chain, made_at, delay, bytes, keep_latest, key INTO r FROM ${schema}.reports WHERE ref = arrival.ref;
    IF NOT FOUND THEN
      UPDATE ${schema}.arrivals SET queue = ${asideFor('ref')} WHERE ctid = arrival.ctid;
      CONTINUE;
    END IF;
    DELETE FROM ${schema}.arrivals WHERE ctid = arrival.ctid;
    SELECT reported_at, ref INTO last_stamp, last_ref FROM ${schema}.pending WHERE chain = r.chain ORDER BY seq DESC LIMIT 1;
    -- A report that was copied here may have arrived twice.
    IF last_ref >= arrival.ref THEN CONTINUE WHEN EXISTS (SELECT FROM ${schema}.pending WHERE chain = r.chain AND ref = arrival.ref); END IF;
    IF q.dead > 0 THEN
      CONTINUE WHEN EXISTS (SELECT FROM ${schema}.dead WHERE key = r.key AND ref = arrival.ref);
      PERFORM ${schema}.supersede_dead(r.chain);
    END IF;
    IF r.keep_latest <> (q.state ? 'keepsLatest') THEN
      q.state := jsonb_strip_nulls(q.state || jsonb_build_object('keepsLatest', nullif(r.keep_latest, false)));
    END IF;
    stamp := greatest(r.made_at, least_stamp, last_stamp + 1);
    made := least(r.made_at, t);
    ready := made + r.delay;
    cause := NULL;
    IF r.keep_latest AND last_stamp IS NOT NULL THEN
      FOR p IN SELECT ctid, * FROM ${schema}.pending WHERE chain = r.chain AND (holder IS NULL OR hold <= t) ORDER BY seq LOOP
        DELETE FROM ${schema}.pending WHERE ctid = p.ctid;
        DELETE FROM ${schema}.reports WHERE ref = p.ref;
        q.pending := q.pending - 1;
        q.bytes := q.bytes - p.bytes;
        made := least(made, p.made_at);
        -- As inheritFrom does for the other stores. It is read as text, since the JSON types refuse some errors' text.
        IF cause IS NULL AND p.setback IS NOT NULL THEN
          cause := concat_ws(',', '{"requests":0', substring(p.setback FROM '"status":[0-9]+'),
            substring(p.setback FROM ${literal(String.raw`"error":"(?:[^"\\]|\\.)*"`)})) || '}';
        END IF;
      END LOOP;
      SELECT seq, blocked INTO p FROM ${schema}.pending WHERE chain = r.chain ORDER BY seq LIMIT 1;
      IF NOT FOUND THEN last_stamp := NULL;
      ELSIF p.blocked THEN q.ready_from := ${schema}.unblock(q, r.chain, 0, t);
      END IF;
    END IF;
    q.last := q.last + 1;
    INSERT INTO ${schema}.pending (queue, seq, chain, ref, reported_at, made_at, due, hold, bytes, blocked, setback)
      VALUES (q.queue, q.last, r.chain, arrival.ref, stamp, made, ready, CASE WHEN r.delay > 0 THEN ready ELSE 0 END,
        r.bytes, last_stamp IS NOT NULL, cause);
    IF last_stamp IS NULL THEN q.ready_from := least(q.ready_from, ready); END IF;
    q.pending := q.pending + 1;
    q.bytes := q.bytes + r.bytes;
    q.last_stamp := greatest(q.last_stamp, stamp);
  END LOOP;
  more := taken = ${TAKE_IN};
  IF taken > 0 THEN q.seen_at := greatest(q.seen_at, t); END IF;
END $body$;

${helper(schema, `row_of(p ${schema}.pending) RETURNS json`)}
BEGIN
  RETURN (SELECT json_build_array(p.seq, key, id, body, p.bytes, p.reported_at, p.attempts, p.due, extras, p.setback,
    CASE WHEN p.holder IS NULL THEN greatest(p.due, p.hold) ELSE p.due END) FROM ${schema}.reports WHERE ref = p.ref);
END $body$;

${helper(schema, `has_failed(of_queue uuid) RETURNS boolean`)}
BEGIN
  RETURN EXISTS (SELECT FROM ${schema}.pending WHERE queue = of_queue AND setback IS NOT NULL);
END $body$;

${helper(schema, `ready_at(q ${schema}.queues) RETURNS bigint`)}
BEGIN
  RETURN (SELECT greatest(due, hold) FROM ${schema}.pending
    WHERE queue = q.queue AND NOT blocked AND greatest(due, hold) >= q.ready_from ORDER BY greatest(due, hold) LIMIT 1);
END $body$;

${helper(schema, `usage() RETURNS json`)}
BEGIN
  RETURN (SELECT json_build_object('count', coalesce(sum(pending + dead), 0), 'bytes', coalesce(sum(bytes), 0)) FROM ${schema}.queues);
END $body$;
`;
