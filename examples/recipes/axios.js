import axios from 'axios';
import { breaker, budget, createFetch } from 'resilient-client/mini';

export const api = axios.create({ adapter: 'fetch', env: { fetch: createFetch({ use: [breaker(), budget()] }) } });
