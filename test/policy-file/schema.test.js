import { readFileSync } from 'node:fs';
import Ajv from 'ajv';
import { expect, it } from 'vitest';
import { duration } from '../../src/backoff/duration.ts';
import { POLICY_SET_FIELDS } from '../../src/http/routing/fields.ts';
import { backoff, createResilientClient, parsePolicies, presets } from '../../src/index.ts';
import { root } from '../support/harness.js';

const schema = JSON.parse(readFileSync(`${root}policy.schema.json`));
const validate = new Ajv({ strict: false }).compile(schema);
const options = schema.definitions.policy.properties;
const backoffTypes = schema.definitions.backoff.anyOf.filter(({ properties }) => properties);

const membersOf = (part) => part.properties ?? part.anyOf?.find(({ properties }) => properties)?.properties;
const groups = Object.entries(options).filter(([, option]) => membersOf(option));

function errorOf(policies) {
  try {
    createResilientClient().configure(parsePolicies(JSON.stringify(policies)));
    return undefined;
  } catch ({ message }) {
    return message;
  }
}

/** A reader lists its options when it meets one that is like none of them. */
const optionsKnownTo = (policies) => errorOf(policies).split('one of ')[1].split(', ').sort();

it('has the options that the readers have, but for those that JSON cannot hold', () => {
  const codeOnly = ['listeners', 'clock', 'random'];
  expect([...Object.keys(schema.properties), ...codeOnly].sort()).toEqual(Object.keys(POLICY_SET_FIELDS).sort());
  expect(groups.length).toBeGreaterThan(5);
  for (const [name, option] of groups) {
    expect(Object.keys(membersOf(option)).sort(), name).toEqual(optionsKnownTo({ [name]: { zzzzzzzzzzzz: 1 } }));
  }
  expect(backoffTypes.map(({ properties }) => properties.type.const).sort()).toEqual(
    optionsKnownTo({ backoff: { type: 'zzzzzzzzzzzz' } }),
  );
  for (const { properties } of backoffTypes) {
    expect(Object.keys(properties).sort()).toEqual(
      optionsKnownTo({ backoff: { type: properties.type.const, zzzzzzzzzzzz: 1 } }),
    );
  }
  expect(schema.definitions.backoff.anyOf[0].enum).toEqual(Object.keys(presets));
});

it('describes every option, and gives the real defaults', () => {
  const { policy } = createResilientClient({ breaker: { window: '30s' } }).explain('GET', 'https://a.test/');
  const plain = (value) => (/^\d+(ms|s|m)$/.test(value) ? duration(value, '') : value);
  const described = [
    ...Object.entries(options).map(([name, option]) => [name, option, policy[name]]),
    ...groups.flatMap(([name, option]) =>
      Object.entries(membersOf(option)).map(([member, part]) => [`${name}.${member}`, part, policy[name]?.[member]]),
    ),
    ...backoffTypes.flatMap(({ properties }) => {
      const spec = backoff({ type: properties.type.const, ...(properties.delays && { delays: '1s' }) }).toJSON();
      return Object.entries(properties).map(([name, part]) => [`${spec.type}.${name}`, part, spec[name]]);
    }),
  ];
  expect(described.filter(([, { description }]) => !description)).toEqual([]);
  const comparable = described.filter(
    ([, part, real]) => 'default' in part && real !== undefined && (typeof real !== 'object' || Array.isArray(real)),
  );
  expect(comparable.length).toBeGreaterThan(15);
  expect(comparable.map(([name, part]) => [name, plain(part.default)])).toEqual(
    comparable.map(([name, , real]) => [name, real]),
  );
});

it('takes and refuses the same values as the readers', () => {
  const values = [
    true,
    false,
    'false',
    0,
    3,
    '3',
    -1,
    1.5,
    '5s',
    'soon',
    'unlimited',
    'adaptive',
    'week',
    [],
    {},
    null,
  ];
  const complete = {
    rate: { limit: 5, per: '1s' },
    hedge: { after: '1s' },
    concurrency: { limit: 5 },
    breaker: { failures: 1 },
  };
  const files = values.flatMap((value) => [
    ...Object.keys(options).flatMap((name) => [{ [name]: value }, { endpoints: { '/a': { [name]: value } } }]),
    ...groups.flatMap(([name, option]) =>
      Object.keys(membersOf(option)).map((member) => ({ [name]: { ...complete[name], [member]: value } })),
    ),
  ]);
  // A group may be completed by another layer, so a schema cannot call one incomplete.
  const isRead = (file) => !errorOf(file)?.startsWith('line');
  expect(files.filter((file) => validate(file) !== isRead(file))).toEqual([]);
});
