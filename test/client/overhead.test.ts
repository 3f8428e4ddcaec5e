import { promiseHooks } from 'node:v8';
import { expect, it, vi } from 'vitest';
import { settle, testClient } from '../support/helpers.js';
import { puppet } from '../support/simulation.js';

const MESSAGES = 1000;

/** Consumes and acknowledges one chunk of messages, and counts the promises that are made meanwhile. */
async function consume(handler, options) {
  const far = puppet();
  const client = await testClient({ transport: far.transport, ...options });
  const subscribed = client.consume('/queue/a', handler);
  await settle();
  const { id, receipt } = far.frames.at(-1).headers;
  far.say(`RECEIPT\nreceipt-id:${receipt}\n\n\0`);
  await subscribed;

  let promises = 0;
  const stopCounting = promiseHooks.onInit(() => promises++);
  far.say(`MESSAGE\nsubscription:${id}\nack:1\n\n\0`.repeat(MESSAGES));
  while (far.frames.filter(({ command }) => command === 'ACK').length < MESSAGES) await settle(1);
  stopCounting();
  return promises;
}

it('makes no promise for a message whose handler returns none', async () => {
  expect(await consume(() => {})).toBeLessThan(MESSAGES / 4);
  expect(await consume(async () => {})).toBeGreaterThanOrEqual(MESSAGES);
});

it('never calls a logger at a level that is off', async () => {
  const [debug, info, warn, error] = [vi.fn(), vi.fn(), vi.fn(), vi.fn()];
  const isLevelEnabled = vi.fn((level) => level === 'error');
  await consume(() => {}, { logger: { debug, info, warn, error, isLevelEnabled } });
  expect([...debug.mock.calls, ...info.mock.calls, ...warn.mock.calls]).toEqual([]);
  expect(isLevelEnabled.mock.calls.length).toBeLessThan(MESSAGES / 10);
});
