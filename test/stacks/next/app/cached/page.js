import { client } from '../../client.js';

export default async function Page() {
  return <p>{await (await client.fetch('cached', { next: { revalidate: 1 } })).text()}</p>;
}
