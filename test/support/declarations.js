import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { parseSync } from 'vite';
import { root } from './harness.js';

const modules = new Map();

function moduleAt(file) {
  if (!modules.has(file)) {
    const text = readFileSync(file, 'utf8');
    modules.set(file, { file, text, statements: parseSync(file, text).program.body });
  }
  return modules.get(file);
}

const sourceOf = (module, { source }) =>
  source.value.startsWith('.') && moduleAt(join(dirname(module.file), source.value.replace(/\.[jt]s$/, '.d.ts')));
const nameOf = (node) => (node.declarations?.[0] ?? node).id?.name;

/** The doc comment that stands right before a node. */
export const helpOf = ({ text }, node) => /\/\*\*((?:(?!\*\/)[^])*)\*\/\s*$/.exec(text.slice(0, node.start))?.[1];

/** Where a name that a module uses is declared. It gives nothing for a global, or a name from another package. */
export function declarationOf(module, name) {
  for (const statement of module.statements) {
    const node = statement.declaration ?? statement;
    if (nameOf(node) === name) return { module, name, node, help: helpOf(module, statement) };
    const link = statement.source && statement.specifiers?.find((one) => (one.exported ?? one.local).name === name);
    const source = link && sourceOf(module, statement);
    if (link) return source ? declarationOf(source, (link.imported ?? link.local).name) : undefined;
  }
  return undefined;
}

function exportsOf(module) {
  return module.statements.flatMap((statement) => {
    if (statement.type === 'ExportAllDeclaration') return exportsOf(sourceOf(module, statement));
    if (statement.type !== 'ExportNamedDeclaration') return [];
    const names = statement.declaration
      ? [nameOf(statement.declaration)]
      : statement.specifiers.map((one) => one.exported.name);
    return names.map((name) => ({ name, declaration: declarationOf(module, name) }));
  });
}

/** The exports of the built package, types included, by the name that each entry is imported under. */
export function entries() {
  const { name, exports } = JSON.parse(readFileSync(`${root}package.json`));
  const typed = Object.entries(exports).filter(([, { types }]) => types);
  return Object.fromEntries(
    typed.map(([path, { types }]) => [name + path.slice(1), exportsOf(moduleAt(join(root, types)))]),
  );
}

export function* nodesIn(node) {
  if (node?.type) yield node;
  for (const child of Object.values(node ?? {})) if (typeof child === 'object') yield* nodesIn(child);
}
