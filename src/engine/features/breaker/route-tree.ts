import type { TaskName } from '../../call/task-name.ts';

/** Once a node has this many children, further path segments are treated as ids and share one wildcard child. */
const MOST_BRANCHES = 8;
const ANY_SEGMENT = '/';

/** A set of routes, as a trie of path segments. The last key of each route is its method. */
export interface RouteTree extends Map<string, RouteTree> {}

/** Whether a task's route is in the tree. With `add`, it inserts the route first. */
export function hasRoute(tree: RouteTree, { method, url = '' }: TaskName, add?: boolean): boolean {
  let branch: RouteTree | undefined = tree;
  for (const segment of [...url.split(/[?#]/)[0]!.split('/'), `?${method}`]) {
    const key: string = branch.has(segment) || branch.size < MOST_BRANCHES ? segment : ANY_SEGMENT;
    if (add && !branch.has(key)) branch.set(key, new Map());
    branch = branch.get(key);
    if (!branch) return false;
  }
  return true;
}
