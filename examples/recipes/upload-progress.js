/** Uploads a file through `client`, with its retries and its token. `onProgress` gets a share from 0 to 1. */
export function upload(client, url, file, onProgress) {
  const fetch = (input, { method, headers, signal }) =>
    new Promise((resolve, reject) => {
      const xhr = new XMLHttpRequest();
      xhr.open(method, String(input));
      new Headers(headers).forEach((value, name) => xhr.setRequestHeader(name, value));
      xhr.upload.onprogress = ({ loaded, total }) => onProgress(loaded / total);
      xhr.onerror = () => reject(new TypeError('Failed to fetch'));
      xhr.onload = () => {
        const lines = [...xhr.getAllResponseHeaders().matchAll(/(.+?): (.*)/g)];
        const init = { status: xhr.status, headers: lines.map((line) => line.slice(1)) };
        resolve(new Response(xhr.response || null, init));
      };
      signal?.addEventListener('abort', () => xhr.abort());
      xhr.send(file);
    });
  return client.extend({ fetch }).fetch(url, { method: 'PUT', body: file });
}
