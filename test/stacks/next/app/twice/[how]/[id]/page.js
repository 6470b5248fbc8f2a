import { client } from '../../../../client.js';

const init = { cache: 'no-store' };
const text = async (response) => (await response).text();
const WAYS = {
  plain: (url) => text(fetch(url, init)),
  'plain-request': (url) => text(fetch(new Request(url, init))),
  url: (url) => text(client.fetch(url, init)),
  request: (url) => text(client.fetch(new Request(url, init))),
  ky: (url) => client.get(url, init).text(),
  hedged: (url) => client.get(url, { ...init, policy: { hedge: { after: 50 } } }).text(),
  'own-signal': (url) => text(client.fetch(url, { ...init, signal: new AbortController().signal })),
  impatient: (url) => text(client.fetch(url, { ...init, policy: { timeout: 500 } })),
};

/** Asks for the same URL twice in one render, as a layout and its page may. */
export default async function Page({ params }) {
  const { how, id } = await params;
  const url = process.env.BACKEND + id;
  const answers = await Promise.all([WAYS[how](url), WAYS[how](url)]);
  return <p>{`answers-${answers.join('-')}`}</p>;
}
