import { createResilientClient } from 'resilient-client';

export const client = createResilientClient({ baseUrl: process.env.BACKEND, alert: () => console.error('ALERTED') });
