import type { TaskName } from '../task-name.ts';

/** Beyond this many different segments at one place in a path, they are taken for ids. */
const MOST_BRANCHES = 8;
const ANY_SEGMENT = '/';

/** One place in the paths that have failed. */
interface Branch extends Map<string, Branch> {
  failedAt?: number;
}

const segmentsOf = ({ method = '', url = '' }: TaskName): string[] => [method, ...url.split(/[?#]/)[0]!.split('/')];

/** A tree of the paths on which attempts have failed, so that a call to another route is not blamed for them. */
export class FailingRoutes {
  #root: Branch = new Map();

  /** The end of a task's path. With `grow`, what is missing of the path is added. */
  #find(task: TaskName, grow?: boolean): Branch | undefined {
    let branch = this.#root;
    for (const segment of segmentsOf(task)) {
      const key = branch.has(segment) || branch.size < MOST_BRANCHES ? segment : ANY_SEGMENT;
      if (!branch.has(key)) {
        if (!grow) return undefined;
        branch.set(key, new Map());
      }
      branch = branch.get(key)!;
    }
    return branch;
  }

  addFailure(task: TaskName, now: number): void {
    this.#find(task, true)!.failedAt = now;
  }

  hasFailedSince(task: TaskName, time: number): boolean {
    return (this.#find(task)?.failedAt ?? time) > time;
  }
}
