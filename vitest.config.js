import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const source = (file) => fileURLToPath(new URL(`src/${file}`, import.meta.url));

export default defineConfig({
  resolve: {
    alias: {
      'tfjs-slide/ann': source('ann.ts'),
      'tfjs-slide/classifier': source('classifier.ts'),
      'tfjs-slide/head': source('head.ts'),
      'tfjs-slide/transformers': source('transformers.ts'),
      'tfjs-slide': source('index.ts'),
    },
  },
  test: {
    include: ['test/**/*.test.ts'],
    // They need Chromium and Transformers.js: see `npm run test:browser` and `test:transformers`.
    exclude: ['test/browser', 'test/transformers'],
    // The default leaves a core idle, which on two cores nearly doubles the time.
    maxWorkers: '100%',
    testTimeout: 120_000,
    hookTimeout: 120_000,
  },
});
