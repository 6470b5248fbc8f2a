import { fileURLToPath } from 'node:url';
import { gzipSync } from 'node:zlib';
import { build, type Rolldown } from 'vite';

const root = fileURLToPath(new URL('..', import.meta.url));

/** What an import adds to a Vite app: its modules, and its size minified and gzipped. */
export async function measureImport(
  name: string,
  from: string,
): Promise<{ bytes: number; modules: string[]; code: string }> {
  const entry = `${root}bundle-entry.js`;
  const result = (await build({
    root,
    configFile: false,
    logLevel: 'silent',
    plugins: [
      {
        name: 'entry',
        resolveId: (id) => (id === entry ? id : null),
        load: (id) => (id === entry ? `import { ${name} as used } from '${from}'; globalThis.used = used;` : null),
      },
    ],
    build: { write: false, modulePreload: false, target: 'es2023', rolldownOptions: { input: entry } },
  })) as Rolldown.RolldownOutput;
  const [{ code, modules }] = result.output;
  const used = Object.keys(modules).filter((id) => modules[id]!.renderedLength > 0);
  return { bytes: gzipSync(code, { level: 9 }).length, modules: used, code };
}
