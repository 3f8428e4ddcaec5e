import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, it } from 'vitest';
import { SHORT } from './seed.js';

async function run(...scenario) {
  const args = [
    '--max-old-space-size=256',
    '--expose-gc',
    'test/faults/resources.js',
    JSON.stringify(scenario),
  ];
  return JSON.parse((await promisify(execFile)(process.execPath, args, { timeout: 600_000 })).stdout);
}

it.each([
  ['an endless header', 'MESSAGE\na:', 'x', 'LIMIT_EXCEEDED', /headerBytes/],
  ['endless headers', 'MESSAGE\n', 'a:b\n', 'LIMIT_EXCEEDED', /headerBytes/],
  ['an endless body', 'MESSAGE\n\n', 'x', 'LIMIT_EXCEEDED', /bodyBytes/],
  [
    'a huge declared length',
    'MESSAGE\ncontent-length:99999999999999999999\n\n',
    'x',
    'LIMIT_EXCEEDED',
    /bodyBytes/,
  ],
  ['a flood of line feeds', '\n', '\n', 'CONNECTION_LOST', /closed/],
])('survives %s in a 256 MiB heap', async (_name, start, filler, code, words) => {
  expect(await run('flood', start, filler)).toEqual({ code, message: expect.stringMatching(words) });
});

it('carries a 100 MiB body intact', async () => {
  expect(await run('large')).toEqual({ intact: true });
});

it('leaks no heap, timers, listeners or sockets over reconnects and messages', async () => {
  const [reconnects, messages] = SHORT ? [1000, 100_000] : [10_000, 1_000_000];
  const { before, after, received } = await run('leaks', reconnects, messages);
  console.log(
    `Heap: ${before.heap} bytes before, ${after.heap} after ${reconnects} reconnects and ${messages} messages`,
  );
  const timers = ({ resources }) => resources.filter((kind) => kind === 'Timeout');
  const handles = ({ resources }) => resources.filter((kind) => kind !== 'Timeout');
  expect([handles(after), after.listeners, received]).toEqual([
    handles(before),
    before.listeners,
    messages + 20_000,
  ]);
  // The two ends of one live connection have seven timers, some of which come and go. That the
  // process exits by itself shows that none is left after the close.
  expect(timers(after).length).toBeLessThanOrEqual(7);
  // V8's compiled code takes about half of this margin. A leak of 200 bytes a reconnect would exceed it.
  expect(after.heap - before.heap).toBeLessThan(2 * 2 ** 20);
});
