import { fileURLToPath } from 'node:url';
import { gzipSync } from 'node:zlib';
import { build, type Rolldown } from 'vite';

const root = fileURLToPath(new URL('..', import.meta.url));

interface Bundle {
  /** Minified and gzipped. */
  bytes: number;
  modules: string[];
  code: string;
}

/** What an import adds to a Vite app. */
export const measureImport = (name: string, from: string): Promise<Bundle> =>
  measureSource(`import { ${name} as used } from '${from}'; globalThis.used = used;`);

export async function measureSource(source: string): Promise<Bundle> {
  const entry = `${root}bundle-entry.js`;
  const result = (await build({
    root,
    configFile: false,
    logLevel: 'silent',
    plugins: [
      {
        name: 'entry',
        resolveId: (id) => (id === entry ? id : null),
        load: (id) => (id === entry ? source : null),
      },
    ],
    build: { write: false, modulePreload: false, target: 'es2023', rolldownOptions: { input: entry } },
  })) as Rolldown.RolldownOutput;
  const [{ code, modules }] = result.output;
  const used = Object.keys(modules).filter((id) => modules[id]!.renderedLength > 0);
  return { bytes: gzipSync(code, { level: 9 }).length, modules: used, code };
}
