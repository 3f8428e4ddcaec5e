import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const source = (path: string) => fileURLToPath(new URL(`src/${path}`, import.meta.url));

const project = (name: string, folders: string, timeout: number, more = {}) => ({
  extends: true as const,
  test: {
    name,
    include: [`test/${folders}/**/*.test.ts`],
    testTimeout: timeout,
    hookTimeout: 180_000,
    ...more,
  },
});

export default defineConfig({
  resolve: {
    alias: [
      { find: /^stomp-actors$/, replacement: source('index.ts') },
      { find: /^stomp-actors\/(\w+)$/, replacement: source('$1/index.ts') },
    ],
  },
  test: {
    maxWorkers: 2,
    projects: [
      // Loading the source anew for each file would take a third of the run.
      project('unit', '{protocol,transport,actors,client,testing,cli,docs,react,opentelemetry}', 30_000, {
        isolate: false,
        unstubGlobals: true,
      }),
      project('released', 'released', 60_000),
      // These mostly wait for a broker, so two cores carry three files at a time.
      project('brokers', 'brokers', 60_000, { maxWorkers: 3, sequence: { groupOrder: 1 } }),
      project('browser', 'browser', 90_000),
      project('package', 'package', 300_000),
      project('faults', 'faults', 900_000),
    ],
  },
});
