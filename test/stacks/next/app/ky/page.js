import { client } from '../../client.js';

export default async function Page() {
  return <p>{await client.get('ky', { cache: 'no-store' }).text()}</p>;
}
