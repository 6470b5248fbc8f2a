import { defineConfig } from 'vite';
import { createBackend } from './backend/index.ts';

const backend = createBackend();

export default defineConfig({
  // TanStack Query's "use client" directives mean nothing without server components.
  build: { rolldownOptions: { checks: { moduleLevelDirective: false } } },
  // Vite serves the demo's backend too. With a backend of your own, use `server.proxy` instead.
  plugins: [
    {
      name: 'backend',
      configureServer: (server) => void server.middlewares.use(backend.handle),
      configurePreviewServer: (server) => void server.middlewares.use(backend.handle),
    },
  ],
});
