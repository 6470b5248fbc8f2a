export const DEFAULT_TIMEOUT = 10_000;

/** The default timeout grows by a second for each this many bytes of body, which is what a poor mobile link carries. */
const BYTES_PER_SECOND = 32_768;

export const uploadTime = (bytes: number): number => Math.floor(bytes / BYTES_PER_SECOND) * 1000;
