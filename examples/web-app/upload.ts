import { createFetch } from 'resilient-client/mini';
import { options } from './api.ts';

export function upload(url: string, file: Blob, onProgress: (share: number) => void) {
  const fetch = (input: RequestInfo | URL, { method, headers, signal }: RequestInit = {}) =>
    new Promise<Response>((resolve, reject) => {
      const xhr = new XMLHttpRequest();
      xhr.open(method!, String(input));
      new Headers(headers).forEach((value, name) => xhr.setRequestHeader(name, value));
      xhr.upload.onprogress = ({ loaded, total }) => onProgress(loaded / total);
      xhr.onerror = () => reject(new TypeError('Failed to fetch'));
      xhr.onload = () => {
        const lines = [...xhr.getAllResponseHeaders().matchAll(/(.+?): (.*)/g)];
        const init = { status: xhr.status, headers: lines.map((line) => line.slice(1) as [string, string]) };
        resolve(new Response(xhr.response || null, init));
      };
      signal?.addEventListener('abort', () => xhr.abort());
      xhr.send(file);
    });
  return createFetch({ ...options, fetch })(url, { method: 'PUT', body: file });
}
