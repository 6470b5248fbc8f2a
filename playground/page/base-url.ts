/** The `baseUrl` of the clients that the visitor configures. No request is ever sent to this address. */
export const BASE_URL = 'https://api.example.com/';
