import { createFetch } from 'resilient-client/mini';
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
  'impatient-ky': (url) => client.get(url, { ...init, timeout: 500 }).text(),
  'impatient-mini': (url) => text(createFetch({ timeout: 500 })(new Request(url, init))),
  'mini-request': (url) => text(createFetch()(new Request(url, init))),
};

/** Asks for the same URL twice in one render, as a layout and its page may. */
export default async function Page({ params }) {
  const { how, id } = await params;
  const url = process.env.BACKEND + id;
  const [first, second = first] = how.split('~');
  const answers = await Promise.all([first, second].map((way) => WAYS[way](url).catch(({ name }) => name)));
  return <p>{`answers-${answers.join('-')}`}</p>;
}
