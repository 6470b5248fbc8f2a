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

/** What importing one name, or several with commas between them, adds to a Vite app. */
export const measureImport = (names: string, from: string): Promise<Bundle> =>
  measureSource(
    names === 'default'
      ? `import used from '${from}'; globalThis.used = used;`
      : `import { ${names} } from '${from}'; globalThis.used = (${names.includes(',') ? `[${names}]` : names});`,
  );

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

/** The bytes of all scripts of a Vite app in this repository, minified and gzipped. */
export async function measureApp(folder: string): Promise<number> {
  const options = { root: root + folder, configFile: false, logLevel: 'silent', build: { write: false } } as const;
  const { output } = (await build(options)) as Rolldown.RolldownOutput;
  return output.reduce((sum, file) => sum + (file.type === 'chunk' ? gzipSync(file.code, { level: 9 }).length : 0), 0);
}
