import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import base from '../../vitest.config.js';

export default defineConfig({
  root: fileURLToPath(new URL('../..', import.meta.url)),
  resolve: base.resolve,
  test: {
    // The tests on the scripted broker. Those on sockets, and the model, are too slow to run for each mutant.
    include: ['test/client/*/*.test.ts', 'test/client/transaction.test.ts'],
    exclude: ['**/{connecting,publishing,handlers}.test.ts'],
    isolate: false,
    testTimeout: 1000,
    hookTimeout: 1000,
  },
});
