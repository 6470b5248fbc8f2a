import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { declarationOf, entries, helpOf, nodesIn } from '../support/declarations.js';
import { root } from '../support/harness.js';

const ENTRIES = entries();
const declarations = Object.values(ENTRIES).flatMap((all) => all.flatMap(({ declaration }) => declaration ?? []));

/** Users pass these on, and never look inside. */
const OPAQUE = ['Store', 'Telemetry', 'Feature', 'ImportedSpec'];
const MEMBER = /^(TSPropertySignature|TSMethodSignature|PropertyDefinition|MethodDefinition)$/;

it('lists every export in the index, under its entry', () => {
  const sections = readFileSync(`${root}docs/exports.md`, 'utf8').split(/^## /m).slice(1);
  const listed = sections.map((section) => {
    const firstCells = section.match(/^\| `[^|]+/gm).join();
    return [/`(.+)`/.exec(section)[1], firstCells.match(/\w+/g).sort()];
  });
  const actual = Object.entries(ENTRIES).map(([entry, all]) => [
    entry,
    [...new Set(all.map(({ name }) => name))].sort(),
  ]);
  expect(Object.fromEntries(listed)).toEqual(Object.fromEntries(actual));
});

it('has hover help for every export, and an example for every function', () => {
  const isFunction = ({ node }) =>
    node.type === 'TSDeclareFunction' ||
    node.declarations?.[0].id.typeAnnotation.typeAnnotation.type === 'TSFunctionType';
  expect(declarations.filter(isFunction).length).toBeGreaterThan(30);
  const lacking = declarations.filter((one) => !one.help || (isFunction(one) && !one.help.includes('@example')));
  expect(lacking.map(({ name }) => name)).toEqual([]);
});

it('has hover help for every member of what is exported, and of the types that those refer to', () => {
  const reached = new Map(declarations.map((one) => [one.node, one]));
  const lacking = [];
  for (const { module, name, node } of reached.values()) {
    if (OPAQUE.includes(name)) continue;
    for (const part of nodesIn(node)) {
      const referred = part.type === 'Identifier' && /^[A-Z]/.test(part.name) && declarationOf(module, part.name);
      if (referred && !reached.has(referred.node)) reached.set(referred.node, referred);
      const member = MEMBER.test(part.type) && part.key.type !== 'PrivateIdentifier' && (part.key.name ?? 'a symbol');
      const isInherited = node.type === 'ClassDeclaration' && ['name', 'constructor'].includes(member);
      const isTag = part.typeAnnotation?.typeAnnotation?.type === 'TSLiteralType';
      if (member && !isInherited && !isTag && !helpOf(module, part)) lacking.push(`${name}.${member}`);
    }
  }
  expect(reached.size).toBeGreaterThan(declarations.length);
  expect(lacking).toEqual([]);
});
