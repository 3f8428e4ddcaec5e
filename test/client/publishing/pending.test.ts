import { mock } from 'node:test';
import { expect, it, onTestFinished, vi } from 'vitest';
import { range, settle, testBroker, testClient } from '../../support/helpers.js';
import { scriptedClient, watch } from '../../support/scripted-broker.js';

it.each([1, 50])('gives each publish its own timeout under fake timers, after %i others', async (count) => {
  const broker = await testBroker();
  const client = await testClient({ transport: broker.transport, heartbeat: { send: 0, receive: 0 } });
  broker.holdReceipts();
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  const stopped = vi.spyOn(performance, 'now').mockReturnValue(0);
  onTestFinished(() => void (vi.useRealTimers() && stopped.mockRestore()));
  let failed = 0;
  const publish = () => client.publish('/queue/a', '', { timeout: 1000 }).catch(() => failed++);
  const advance = (time) => vi.advanceTimersByTime(time) && settle();
  range(count).forEach(publish);
  await advance(900);
  publish();
  await advance(999);
  expect(failed).toBe(count);
  await advance(1);
  expect(failed).toBe(count + 1);
});

it('leaves the timeouts of other publishes running when one is aborted', async () => {
  const { broker, client, advance } = await scriptedClient();
  const abort = new AbortController();
  await broker.drop();
  broker.withhold('CONNECT');
  const publish = (signal) => client.publish('/queue/a', '', { timeout: 1000, signal });
  const seen = watch(publish(), publish(abort.signal), publish());
  abort.abort(new Error('Stop'));
  await advance(999);
  expect(await seen()).toEqual(['pending', 'Stop', 'pending']);
  await advance(1);
  expect(await seen()).toEqual(['TIMEOUT', 'Stop', 'TIMEOUT']);
});

it('counts and copies a header that is a list', async () => {
  const { broker, client, advance } = await scriptedClient();
  await broker.drop();
  const list = ['x'.repeat(5000)];
  const published = client.publish('/queue/a', '', { headers: { list } });
  list[0] = 'changed';
  expect(client.stats().outboxBytes).toBeGreaterThan(5000);
  await advance(100);
  await published;
  expect(broker.last('SEND').headers.list).toHaveLength(5000);
});

it('times out each publish under real timers, while a test has stopped the clock', async () => {
  const broker = await testBroker();
  const client = await testClient({ transport: broker.transport });
  broker.holdReceipts();
  const stopped = vi.spyOn(performance, 'now').mockReturnValue(performance.now());
  onTestFinished(() => stopped.mockRestore());
  for (const _ of range(2))
    await expect(client.publish('/queue/a', '', { timeout: 20 })).rejects.toThrow('no receipt within 20 ms');
});

it('leaves no timer behind once its publishes are confirmed', async () => {
  const broker = await testBroker();
  const client = await testClient({ transport: broker.transport });
  const running = () => process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length;
  const before = running();
  for (const n of range(200)) await client.publish('/queue/a', `${n}`);
  expect(running()).toBeLessThanOrEqual(before);
});

it('delivers and closes under the mock timers of node:test', async () => {
  const broker = await testBroker();
  mock.timers.enable();
  onTestFinished(() => mock.timers.reset());
  const client = await testClient({ transport: broker.transport });
  const handled = new Promise((handle) => client.consume('/queue/a', handle));
  await client.publish('/queue/a', 'x');
  expect((await handled).text()).toBe('x');
  await client.close();
});
