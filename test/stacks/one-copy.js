/**
 * Whether the entries of the package share their classes and registries. Each argument is an entry's exports.
 * With two copies, a `catch` misses an error of the other entry, and a reporter refuses its client.
 */
export async function sharingOf(main, mini, reporter) {
  const thrownBy = (make) =>
    Promise.resolve()
      .then(make)
      .then(
        () => undefined,
        (error) => error,
      );
  const options = { url: 'http://backend.invalid/', store: reporter.memoryStore(), worker: false };
  const openWith = (client) => () => reporter.createReporter({ ...options, client }).close();
  return {
    mini: mini.TimeoutError === main.TimeoutError,
    reporter: (await thrownBy(() => reporter.createReporter({ wrong: 1 }))) instanceof main.ConfigError,
    takesMini: !(await thrownBy(openWith(mini.createFetch()))),
    takesFetch: !(await thrownBy(openWith(main.createResilientFetch()))),
  };
}

export const ALL_SHARED = { mini: true, reporter: true, takesMini: true, takesFetch: true };
