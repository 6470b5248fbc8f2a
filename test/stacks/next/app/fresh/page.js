import { client } from '../../client.js';

export default async function Page() {
  return <p>{await (await client.fetch('fresh', { cache: 'no-store' })).text()}</p>;
}
