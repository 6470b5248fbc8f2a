const { TestEnvironment } = require('jest-environment-jsdom');

const NAMES = `fetch Request Response Headers FormData Blob URLSearchParams AbortController AbortSignal
  ReadableStream WritableStream TransformStream TextEncoder TextDecoder`.split(/\s+/);

module.exports = class extends TestEnvironment {
  constructor(...args) {
    super(...args);
    for (const name of NAMES) this.global[name] = globalThis[name];
  }
};
