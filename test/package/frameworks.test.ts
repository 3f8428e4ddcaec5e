// The recipes of docs/deploying.md for shutting down inside a web framework.
import { rmSync, writeFileSync } from 'node:fs';
import { transformSync } from 'esbuild';
import { afterAll, expect, it } from 'vitest';
import { scratchDirectory } from '../brokers/servers/server-process.js';
import { testBroker } from '../support/helpers.js';
import { codeIn } from '../support/manual.js';
import { install, pack } from '../support/package.js';
import { freePort, isListening } from '../support/ports.js';
import { start } from '../support/processes.js';

const home = scratchDirectory('frameworks');
install(home, pack(home), 'fastify', '@nestjs/core', '@nestjs/common', '@nestjs/platform-express');
afterAll(() => rmSync(home, { recursive: true }));
const [fastify, nest] = codeIn('docs/deploying.md', 'typescript');

it.each([
  ['Fastify', fastify],
  ['NestJS', nest],
])('%s finishes a request that publishes after SIGTERM, and then exits', async (name, recipe) => {
  const [broker, port] = [await testBroker(), await freePort()];
  const tsconfigRaw = { compilerOptions: { experimentalDecorators: true } };
  const source = recipe.replace('stomp://localhost', broker.url).replace('3000', port);
  const file = `${home}/${name}.mjs`;
  // The request is still at work when the signal comes.
  const saveOrder = `globalThis.saveOrder = () => new Promise((saved) => { console.log('saving'); process.stdin.once('end', saved).resume(); });`;
  writeFileSync(file, saveOrder + transformSync(source, { loader: 'ts', tsconfigRaw }).code);
  const server = start(process.execPath, [file], { cwd: home, keepInputOpen: true });
  while (!(await isListening(port)));

  const response = fetch(`http://127.0.0.1:${port}/orders`, { method: 'POST' });
  await server.printed('saving');
  server.child.kill('SIGTERM');
  while (await isListening(port));
  server.child.stdin.end();
  expect([(await response).ok, broker.depth('/queue/orders')]).toEqual([true, 1]);
  await server.done;
  expect(broker.received.at(-1).command).toBe('DISCONNECT');
});
