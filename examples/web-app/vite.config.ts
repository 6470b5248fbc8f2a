import { defineConfig } from 'vite';
import { createBackend } from './backend/index.ts';

const backend = createBackend();

export default defineConfig({
  // Vite serves the demo's backend too. With a backend of your own, use `server.proxy` instead.
  plugins: [
    {
      name: 'backend',
      configureServer: (server) => void server.middlewares.use(backend.handle),
      configurePreviewServer: (server) => void server.middlewares.use(backend.handle),
    },
  ],
});
