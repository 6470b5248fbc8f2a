import { createResilientClient, type AuthOptions } from 'resilient-client';

const { TOKEN_URL, CLIENT_ID, CLIENT_SECRET, CONSOLE_EU, CONSOLE_US } = process.env as Record<string, string>;
let token: string | undefined;

const renew: AuthOptions['renew'] = async ({ fetch }) => {
  const form = { grant_type: 'client_credentials', client_id: CLIENT_ID, client_secret: CLIENT_SECRET };
  const response = await fetch(TOKEN_URL, { method: 'POST', body: new URLSearchParams(form) });
  if (!response.ok) throw new Error(`The token endpoint answered ${response.status}`);
  token = (await response.json()).access_token;
};

export const consoleApi = createResilientClient({
  baseUrl: CONSOLE_EU,
  failover: [CONSOLE_US],
  auth: { token: () => token, renew },
});
