import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vite';

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));

export default defineConfig({
  base: './',
  publicDir: path('../../models'),
  // An app that has installed the package needs no alias: its "browser" export is this file.
  resolve: { alias: { 'tfjs-slide': path('../../src/browser.ts') } },
  build: { chunkSizeWarningLimit: 2500 },
});
