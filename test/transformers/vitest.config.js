import base from '../../vitest.config.js';

// These tests need Transformers.js, so `npm run test:transformers` runs them.
export default { ...base, test: { ...base.test, include: ['*.test.ts'], exclude: [] } };
