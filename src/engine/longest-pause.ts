/** The most that a server can pause an origin or a queue for. One absurd header must not stop either for days. */
export const LONGEST_PAUSE = 3_600_000;
