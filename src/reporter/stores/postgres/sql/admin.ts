import { PAGE_BYTES } from '../../store.ts';
import { helper, routine } from './routine.ts';

/** Begins a function that changes a queue, whose row is then `q`, at the time `t`. */
const LOCK = (s: string): string => `SELECT * INTO locked FROM ${s}.lock_queue(given);
  q := locked.q;
  t := locked.t;`;

const KEYS = `ARRAY(SELECT jsonb_array_elements_text(given->'keys'))`;

/** All that is not a sender's round: alerts, listings, counts, and what an operator does. */
export const admin = (s: string): string =>
  [
    routine(
      s,
      'take_in_arrivals',
      `
DECLARE locked record; taken record; q ${s}.queues; t bigint;
BEGIN
  ${LOCK(s)}
  SELECT * INTO taken FROM ${s}.take_in(q, t);
  PERFORM ${s}.save_queue(taken.q);
  RETURN json_build_object('more', taken.more, 'usage', ${s}.usage(), 'now', ${s}.now_ms(), 'waitingChains', ARRAY(
    SELECT one FROM jsonb_array_elements_text(given->'chains') AS one
    WHERE (SELECT seq FROM ${s}.pending WHERE chain = one::uuid AND (holder IS NULL OR hold <= t) LIMIT 1) IS NOT NULL));
END `,
    ),

    routine(
      s,
      'exchange_alerts',
      `
DECLARE
  locked record; one record; d ${s}.dead; q ${s}.queues; t bigint; me text := given->>'holder'; claimed json[] := '{}';
  room bigint := ${PAGE_BYTES}; r ${s}.reports; needs_body boolean;
BEGIN
  ${LOCK(s)}
  FOR one IN SELECT * FROM jsonb_to_recordset(given->'settle') AS (seq bigint, "retryAt" bigint) LOOP
    UPDATE ${s}.dead SET alert_at = one."retryAt", alert_tries = alert_tries + 1, holder = NULL
      WHERE queue = q.queue AND seq = one.seq AND (one."retryAt" IS NULL OR holder = me);
  END LOOP;
  UPDATE ${s}.dead SET alert_at = t + (given->>'lease')::bigint
    WHERE queue = q.queue AND seq = ANY (ARRAY(SELECT jsonb_array_elements_text(given->'renew')::bigint)) AND holder = me;
  IF given->'hasten' = 'true' THEN
    UPDATE ${s}.dead SET alert_at = 0 WHERE queue = q.queue AND alert_at > 0 AND holder IS NULL;
  END IF;
  FOR d IN SELECT * FROM ${s}.dead WHERE queue = q.queue AND alert_at <= t ORDER BY alert_at, seq LIMIT (given->>'limit')::integer LOOP
    EXIT WHEN room < 0;
    SELECT * INTO r FROM ${s}.reports WHERE ref = d.ref;
    needs_body := strpos(d.death, '"reason":"skipped"') > 0;
    IF needs_body THEN room := room - r.bytes; END IF;
    UPDATE ${s}.dead SET alert_at = t + (given->>'lease')::bigint, holder = me WHERE queue = q.queue AND seq = d.seq;
    claimed := claimed || json_build_array(d.seq, d.key, r.id, CASE WHEN needs_body THEN r.body END, d.reported_at, d.death, d.alert_tries);
  END LOOP;
  RETURN json_build_object('rows', array_to_json(claimed), 'readyAt',
    (SELECT alert_at FROM ${s}.dead WHERE queue = q.queue AND alert_at IS NOT NULL ORDER BY alert_at LIMIT 1));
END `,
    ),

    routine(
      s,
      'list_pending',
      `
DECLARE
  p ${s}.pending; r record; found_rows json[] := '{}'; room bigint := ${PAGE_BYTES}; most integer := given->>'limit';
  of_queue uuid := given->>'queue'; after_seq bigint := given->>'after'; last_seq bigint := given->>'last'; place bigint;
BEGIN
  SELECT coalesce(max(last), 0) INTO place FROM ${s}.queues WHERE queue = of_queue;
  FOR p IN SELECT * FROM ${s}.pending WHERE queue = of_queue AND seq > after_seq AND seq <= least(last_seq, place) ORDER BY seq LIMIT most LOOP
    EXIT WHEN room < 0;
    room := room - p.bytes;
    found_rows := found_rows || ${s}.row_of(p);
  END LOOP;
  IF cardinality(found_rows) > 0 THEN RETURN array_to_json(found_rows); END IF;
  -- Arrivals follow, under the seqs that they are going to get.
  p.seq := greatest(after_seq, place);
  FOR r IN SELECT ref FROM ${s}.arrivals WHERE queue = of_queue ORDER BY number OFFSET p.seq - place LIMIT most LOOP
    p.seq := p.seq + 1;
    EXIT WHEN room < 0 OR p.seq > last_seq;
    SELECT ref, bytes, made_at, 0, made_at + delay, 0 INTO p.ref, p.bytes, p.reported_at, p.attempts, p.due, p.hold
      FROM ${s}.reports WHERE ref = r.ref;
    CONTINUE WHEN NOT FOUND;
    room := room - p.bytes;
    found_rows := found_rows || ${s}.row_of(p);
  END LOOP;
  RETURN array_to_json(found_rows);
END `,
      'STABLE',
    ),

    routine(
      s,
      'list_dead',
      `
DECLARE d ${s}.dead; r ${s}.reports; found_rows json[] := '{}'; room bigint := ${PAGE_BYTES};
BEGIN
  FOR d IN SELECT * FROM ${s}.dead WHERE queue = (given->>'queue')::uuid AND seq > (given->>'after')::bigint
    AND seq <= (given->>'last')::bigint ORDER BY seq LIMIT (given->>'limit')::integer
  LOOP
    EXIT WHEN room < 0;
    SELECT * INTO r FROM ${s}.reports WHERE ref = d.ref;
    room := room - r.bytes;
    found_rows := found_rows || json_build_array(d.seq, d.key, r.id, r.body, d.reported_at, d.death, d.alert_tries);
  END LOOP;
  RETURN array_to_json(found_rows);
END `,
      'STABLE',
    ),

    routine(
      s,
      'remove_dead',
      `
DECLARE locked record; d record; r record; q ${s}.queues; t bigint; removed bigint[]; place bigint;
BEGIN
  ${LOCK(s)}
  -- The index is by key alone, so the queue is compared in a way that no other index serves.
  removed := ARRAY(SELECT seq FROM ${s}.dead WHERE key = ANY (${KEYS}) AND queue::text = q.queue::text);
  FOR place IN SELECT unnest(removed) AS seq ORDER BY seq LOOP
    DELETE FROM ${s}.dead WHERE queue = q.queue AND seq = place RETURNING ref, reported_at INTO d;
    SELECT chain, bytes INTO r FROM ${s}.reports WHERE ref = d.ref;
    q.dead := q.dead - 1;
    IF given->'redrive' = 'true' THEN
      q.last := q.last + 1;
      q.pending := q.pending + 1;
      q.ready_from := least(q.ready_from, t);
      INSERT INTO ${s}.pending (queue, seq, chain, ref, reported_at, made_at, due, hold, bytes, blocked)
        VALUES (q.queue, q.last, r.chain, d.ref, d.reported_at, d.reported_at, t, 0, r.bytes,
          EXISTS (SELECT FROM ${s}.pending WHERE chain = r.chain));
    ELSE
      DELETE FROM ${s}.reports WHERE ref = d.ref;
      q.bytes := q.bytes - r.bytes;
    END IF;
  END LOOP;
  PERFORM ${s}.save_queue(q);
  RETURN to_json(cardinality(removed));
END `,
    ),

    routine(
      s,
      'find_pending',
      `
DECLARE keys text[] := ${KEYS};
BEGIN
  RETURN (SELECT coalesce(json_agg(json_build_array(seq, attempts, setback)), '[]') FROM ${s}.pending AS p
    WHERE queue = (given->>'queue')::uuid AND (SELECT key FROM ${s}.reports WHERE ref = p.ref) = ANY (keys));
END `,
    ),

    routine(
      s,
      'skip',
      `
DECLARE locked record; one record; q ${s}.queues; t bigint;
BEGIN
  ${LOCK(s)}
  FOR one IN SELECT * FROM jsonb_to_recordset(given->'deaths') AS (seq bigint, death text) LOOP
    PERFORM FROM ${s}.pending WHERE queue = q.queue AND seq = one.seq AND (holder IS NULL OR hold <= t);
    IF FOUND THEN q := ${s}.kill(q, one.seq, one.death, t); END IF;
  END LOOP;
  PERFORM ${s}.save_queue(q);
  RETURN to_json(q.dead - (locked.q).dead);
END `,
    ),

    // It stores the members that the caller has changed, if those that the change depends on are as the caller saw them.
    routine(
      s,
      'change_state',
      `
DECLARE locked record; one record; q ${s}.queues; t bigint;
BEGIN
  ${LOCK(s)}
  FOR one IN SELECT * FROM jsonb_each(given->'expected') LOOP
    IF coalesce(q.state->one.key, 'null') <> one.value THEN RETURN 'false'; END IF;
  END LOOP;
  q.state := jsonb_strip_nulls(q.state || (given->'changed'));
  PERFORM ${s}.save_queue(q);
  RETURN 'true';
END `,
    ),

    helper(
      s,
      `summary_of(q ${s}.queues) RETURNS json STABLE`,
      `
DECLARE arrived bigint; first_made bigint; first_due bigint;
BEGIN
  SELECT count(*) INTO arrived FROM ${s}.arrivals WHERE queue = q.queue;
  SELECT made_at, made_at + delay INTO first_made, first_due FROM ${s}.reports
    WHERE ref = (SELECT ref FROM ${s}.arrivals WHERE queue = q.queue ORDER BY number LIMIT 1);
  RETURN json_build_object('name', q.name, 'pending', q.pending + arrived, 'dead', q.dead, 'last', q.last + arrived,
    'oldest', coalesce((SELECT made_at FROM ${s}.pending WHERE queue = q.queue ORDER BY seq LIMIT 1), first_made),
    'readyAt', least(${s}.ready_at(q), first_due), 'hasFailed', ${s}.has_failed(q.queue), 'arrived', arrived,
    'state', q.state || jsonb_strip_nulls(jsonb_build_object('seenAt', nullif(q.seen_at, 0))));
END `,
    ),

    // Without a queue, it gives them all.
    routine(
      s,
      'summaries',
      `
BEGIN
  RETURN json_build_object('usage', ${s}.usage(), 'now', ${s}.now_ms(), 'queues', ARRAY(
    SELECT ${s}.summary_of(q) FROM ${s}.queues AS q WHERE given->'queue' IS NULL OR queue = (given->>'queue')::uuid));
END `,
      'STABLE',
    ),

    routine(
      s,
      'count_owed_alerts',
      `
BEGIN
  RETURN (SELECT to_json(count(*)) FROM ${s}.dead WHERE queue = (given->>'queue')::uuid AND alert_at IS NOT NULL);
END `,
    ),
  ].join('');
