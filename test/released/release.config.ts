// For a release's own tests, which `own-tests.test.ts` has unpacked into the working directory.
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const entry = (path: string) => `${process.cwd()}/src/${path}`;

export default defineConfig({
  root: process.cwd(),
  resolve: {
    alias: [
      { find: /^stomp-actors$/, replacement: entry('index.ts') },
      { find: /^stomp-actors\/(\w+)$/, replacement: entry('$1/index.ts') },
    ],
  },
  test: {
    include: [`test/${process.env.FOLDERS}/**/*.test.ts`],
    setupFiles: [fileURLToPath(new URL('leave-out.setup.ts', import.meta.url))],
    server: { deps: { external: [/\/dist\/esm\//] } },
    maxWorkers: 2,
    testTimeout: 60_000,
    hookTimeout: 180_000,
    unstubGlobals: true,
  },
});
