import type { TaskName } from '../../call/task-name.ts';

/** Beyond this many different segments at one place in a path, they are taken for ids. */
const MOST_BRANCHES = 8;
const ANY_SEGMENT = '/';

/** A set of routes, by the segments of their paths. Each ends in its method. */
export interface RouteTree extends Map<string, RouteTree> {}

/** Whether a task's route is in the tree. With `add`, it is put there. */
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
