// The recipes of docs/deploying.md for shutting down inside a web framework.
import { once } from 'node:events';
import { rmSync, writeFileSync } from 'node:fs';
import { Agent, request } from 'node:http';
import { transformSync } from 'esbuild';
import { afterAll, expect, it } from 'vitest';
import { scratchDirectory } from '../brokers/servers/server-process.js';
import { range, testBroker } from '../support/helpers.js';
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

  // Like a proxy, this goes on using one keep-alive connection for as long as the server lets it.
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  const ask = async (method) => {
    const [answer] = await once(
      request(`http://127.0.0.1:${port}/orders`, { method, agent }).end(),
      'response',
    );
    await once(answer.resume(), 'end');
    return answer.statusCode;
  };
  const status = ask('POST');
  await server.printed('saving');
  server.child.kill('SIGTERM');
  while (await isListening(port));
  server.child.stdin.end();
  expect([(await status) < 300, broker.depth('/queue/orders')]).toEqual([true, 1]);
  const keepAsking = async () => {
    for (const _ of range(100)) await ask('GET');
  };
  await expect(keepAsking()).rejects.toThrow(/ECONNRE|hang up/);
  await server.done;
  expect(broker.received.at(-1).command).toBe('DISCONNECT');
});
