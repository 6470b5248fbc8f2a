import { createResilientClient } from 'resilient-client';

const api = createResilientClient({ baseUrl: import.meta.env.VITE_API_URL });

export const load = async ({ fetch, params }) => ({ order: await api.get(`orders/${params.id}`, { fetch }).json() });
