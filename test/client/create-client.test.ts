import { createClient } from 'stomp-actors';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { code, range, settle, testBroker, testClient } from '../support/helpers.js';
import { scriptedBroker, scriptedClient, watch } from '../support/scripted-broker.js';

function created(options) {
  const broker = scriptedBroker();
  const client = createClient({
    transport: broker.transport,
    clock: broker.clock,
    reconnect: { jitter: 0, factor: 1 },
    ...options,
  });
  const states = [];
  client.on('state', (state) => states.push(state));
  client.on('error', () => {});
  onTestFinished(() => client.close({ signal: AbortSignal.abort() }));
  return { broker, client, states };
}

describe('createClient()', () => {
  it('is there at once, and its consumers wait for the server without a deadline', async () => {
    const { broker, client, states } = created();
    const answer = broker.refuse('CONNECT', 'Starting');
    const events = client.events();
    const waits = watch(
      client.ready(),
      client.consume('/queue/a', () => {}),
      client.publish('/queue/a', 'x'),
      client.ready({ timeout: 50 }),
    );
    for (const _ of range(5)) await broker.advance(30_000);
    expect([client.state, client.info, client.stats().framesSent, await waits()]).toEqual([
      'connecting',
      undefined,
      0,
      ['pending', 'pending', 'TIMEOUT', 'TIMEOUT'],
    ]);
    answer();
    await broker.advance(100);
    expect((await waits()).slice(0, 2)).toEqual(['resolved', 'resolved']);
    await broker.restart();
    await client.close();
    const types = new Set();
    for await (const { type } of events) types.add(type);
    expect([states, [...types]]).toEqual([
      ['connected', 'reconnecting', 'connected', 'closing', 'closed'],
      ['reconnecting', 'connect', 'disconnect', 'close'],
    ]);
  });

  it.each([
    ['closed', 3, { passcode: 'fixed' }],
    ['connecting', 7, { credentials: () => ({}) }],
    ['closed', 5, { credentials: () => ({}), reconnect: { maxRefusals: 5, factor: 1 } }],
  ])('is %s after %i refusals, given %j', async (state, count, options) => {
    const { broker, client } = created(options);
    broker.refuse('CONNECT', 'Wrong passcode');
    for (const _ of range(6)) await broker.advance(100);
    expect([client.state, broker.frames('CONNECT').length]).toEqual([state, count]);
  });

  it('fails what waits when it is closed, or aborted, before it connects', async () => {
    const stop = new AbortController();
    const { broker, client } = created({ signal: stop.signal });
    broker.withhold('CONNECT');
    const waits = watch(client.ready(), client.subscribe('/queue/a'), client.request('/queue/a', 'x'));
    stop.abort();
    expect([await waits(), await client.closed]).toEqual([['CLOSED', 'CLOSED', 'CLOSED'], undefined]);
  });

  it('throws for a wrong option', () => {
    expect(() => createClient('nope')).toThrow(expect.objectContaining(code('INVALID_OPTION')));
  });
});

describe('reconnect()', () => {
  it.each([[{}], [{ reconnect: false }]])(
    'drops the connection, and makes the next at once, given %j',
    async (options) => {
      const { broker, client } = await scriptedClient(options);
      await client.subscribe('/queue/a');
      client.reconnect();
      expect(client.state).toBe('reconnecting');
      await client.ready();
      expect([client.state, broker.frames('SUBSCRIBE').length]).toEqual(['connected', 2]);
    },
  );

  it('skips the wait, as the browser coming online does', async () => {
    const page = new EventTarget();
    for (const name of ['addEventListener', 'removeEventListener'])
      vi.stubGlobal(name, page[name].bind(page));
    onTestFinished(() => vi.unstubAllGlobals());
    const { broker, client } = await scriptedClient();
    for (const skip of [() => client.reconnect(), () => page.dispatchEvent(new Event('online'))]) {
      await broker.drop();
      skip();
      await settle();
      expect(client.state).toBe('connected');
    }
  });
});

it('takes a URL from the credentials, and shows its token nowhere', async () => {
  const [broker, dialed] = [scriptedBroker(), []];
  const transport = (dial) => dialed.push(dial.url) && broker.transport(dial);
  const client = await testClient({
    url: 'ws://127.0.0.1/ws',
    transport,
    credentials: ({ url }) => ({ url: `${url}?a=1&token=s3cret` }),
  });
  await broker.error('Token s3cret has expired');
  expect([dialed, client.info.url, client.errors.items[0].message]).toEqual([
    ['ws://127.0.0.1/ws?a=1&token=s3cret'],
    'ws://127.0.0.1/ws',
    expect.stringContaining('Token ***'),
  ]);
});

it('works on the in-memory transport under fake timers', async () => {
  const broker = await testBroker();
  vi.useFakeTimers({
    toFake: ['setTimeout', 'clearTimeout', 'setImmediate', 'Date', 'performance', 'queueMicrotask'],
  });
  onTestFinished(() => vi.useRealTimers());
  const client = createClient({ transport: broker.transport });
  await client.consume('/queue/a', (message) => client.publish('/queue/b', message.body));
  const subscription = await client.subscribe('/queue/b');
  await client.publish('/queue/a', 'x');
  expect((await subscription.receive()).text()).toBe('x');
  broker.dropConnections();
  while (client.stats().reconnects === 0) await vi.advanceTimersByTimeAsync(100);
  await client.close();
});
