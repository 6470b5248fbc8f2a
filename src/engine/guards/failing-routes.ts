/** Beyond this many, paths are taken to be all different, and to say nothing about routes. */
const MOST_ROUTES = 16;

/** A segment with a digit is taken for an id, unless it is a version such as "v2". */
const ID_SEGMENT = /\/(?!v\d+(\/|$))[^/]*\d[^/]*/g;

/** The route of a request, and its parent, which stands in for it where ids are words. */
function routesOf(method = '', url = ''): string[] {
  const path = url.replace(/^[^/]*\/\/[^/]*|[?#][^]*/g, '').replace(ID_SEGMENT, '/:');
  return [method + path, path.replace(/[^/]*\/?$/, '')];
}

type Target = { readonly method?: string; readonly url?: string };

/** The routes on which attempts have failed, so that a call to another route is not blamed for them. */
export class FailingRoutes {
  /** When each route, and each parent, was last tried. */
  #levels = [new Map<string, number>(), new Map<string, number>()];

  addFailure({ method, url }: Target, now: number): void {
    routesOf(method, url).forEach((route, level) => {
      const triedAt = this.#levels[level]!;
      if (triedAt.size < MOST_ROUTES) triedAt.set(route, now);
    });
  }

  addProbe({ method, url }: Target, now: number): void {
    routesOf(method, url).forEach((route, level) => {
      const triedAt = this.#levels[level]!;
      if (triedAt.has(route)) triedAt.set(route, now);
    });
  }

  /** Whether its route has not failed, or has its turn. The routes take turns, one in each `gap`. */
  deservesTry({ method, url }: Target, now: number, gap: number): boolean {
    return routesOf(method, url).some((route, level) => {
      const triedAt = this.#levels[level]!;
      return triedAt.size < MOST_ROUTES && now - (triedAt.get(route) ?? -Infinity) >= gap * triedAt.size;
    });
  }
}
