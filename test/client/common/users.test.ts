import { describe, expect, it } from 'vitest';
import { gate, settle, testClient } from '../../support/helpers.js';
import { scriptedBroker, scriptedClient, watch } from '../../support/scripted-broker.js';

/** A client of alice's that has lost its connection. `signIn` names the user of the next one. */
async function offline(prepare, options) {
  const connected = { 'user-name': 'alice' };
  const credentials = () => ({ connectHeaders: { token: connected['user-name'] } });
  const scene = await scriptedClient({ as: 'activemq', relay: true, connected, credentials, ...options });
  const prepared = await prepare?.(scene);
  await scene.broker.drop();
  await scene.broker.heard();
  const signIn = (user) => Object.assign(connected, { 'user-name': user });
  return { ...scene, prepared, signIn };
}

const callsOf = (client, body) => [
  client.publish('/queue/a', body),
  client.transaction((tx) => tx.publish('/queue/a', body)),
  client.request('/app/ask', body, { replyTo: '/user/queue/a' }),
];

describe('a change of user', () => {
  it.each(['bob', undefined])(
    'to %s fails what was sent before the latest reconnect(), and nothing after',
    async (user) => {
      const { broker, client, signIn } = await offline();
      const lift = broker.withhold('CONNECT');
      const early = watch(...callsOf(client, 'early'));
      client.reconnect();
      const between = watch(...callsOf(client, 'between'));
      await settle();
      lift();
      signIn(user);
      client.reconnect();
      const late = watch(...callsOf(client, 'late'), client.ready());
      await settle(30);
      expect([await early(), await between(), await late()]).toEqual([
        ...Array(2).fill(Array(3).fill('CONNECTION_LOST')),
        ['resolved', 'resolved', 'pending', 'resolved'],
      ]);
      expect((await broker.heard()).filter((frame) => /^SEND/.test(frame))).toEqual(
        Array(3).fill('SEND late'),
      );
    },
  );

  it('fails all that waited if there was no reconnect()', async () => {
    const { client, signIn, advance } = await offline();
    const outcomes = watch(...callsOf(client, 'x'));
    signIn('bob');
    await advance(100);
    expect(await outcomes()).toEqual(Array(3).fill('CONNECTION_LOST'));
  });

  it.each([
    ['bob', undefined],
    ['alice', 'unread'],
  ])('to %s leaves %s of her messages', async (user, left) => {
    const { prepared, signIn, advance } = await offline(async ({ broker, client }) => {
      const subscription = await client.subscribe('/topic/a');
      await broker.deliver('unread');
      return subscription;
    });
    signIn(user);
    await advance(100);
    expect(prepared.poll()?.text()).toBe(left);
  });

  it('ends the retries, replies and dead letters of the last user', async () => {
    const [work, calls] = [gate(), []];
    const { broker, signIn, advance } = await offline(async ({ broker, client }) => {
      const handler = (message) =>
        calls.push(message.text()) && work.opened.then(() => message.reply('secret'));
      await client.consume('/topic/a', handler, { retries: 1, onFailure: { deadLetter: '/queue/dead' } });
      await broker.deliver('a', { 'reply-to': '/topic/r' });
    });
    signIn('bob');
    await advance(100);
    work.open();
    await advance(1000);
    expect([calls, await broker.heard()]).toEqual([['a'], []]);
  });
});

describe('a new name in CONNECTED', () => {
  const byUrl = () => {
    let token = 0;
    return { credentials: () => ({ url: `custom://transport?token=${token++}` }) };
  };
  const UNANNOUNCED = { credentials: undefined };

  it.each([
    ['by default, is a guest if nothing else has changed', UNANNOUNCED, false, 'resolved'],
    ['by default, is another user after reconnect()', UNANNOUNCED, true, 'CONNECTION_LOST'],
    ['by default, is another user with another URL', byUrl(), false, 'CONNECTION_LOST'],
    ['with "any", is always another user', { ...UNANNOUNCED, userChanges: 'any' }, false, 'CONNECTION_LOST'],
    ['with "none", never is', { userChanges: 'none' }, true, 'resolved'],
  ])('%s', async (_, options, reconnects, expected) => {
    const { client, signIn, advance } = await offline(undefined, options);
    const published = client.publish('/queue/a', 'x');
    const outcome = watch(published);
    signIn('bob');
    if (reconnects) client.reconnect();
    await advance(100);
    expect(await outcome()).toEqual([expected]);
    if (expected !== 'resolved') await expect(published).rejects.toThrow('userChanges');
  });

  it.each([
    ['alice', 'CONNECTION_LOST'],
    ['bob', 'resolved'],
  ])('is compared with the latest name, bob, when reconnect() leads to %s', async (user, expected) => {
    const { broker, client, signIn, advance } = await offline(undefined, UNANNOUNCED);
    signIn('bob');
    await advance(100);
    await broker.drop();
    const outcome = watch(client.publish('/queue/a', 'x'));
    signIn(user);
    client.reconnect();
    await advance(100);
    expect(await outcome()).toEqual([expected]);
  });

  it('is not a guest if it is missing, as when the session has expired', async () => {
    const { client, signIn, advance } = await offline(undefined, UNANNOUNCED);
    const outcome = watch(client.publish('/queue/a', 'x'));
    signIn(undefined);
    await advance(100);
    expect(await outcome()).toEqual(['CONNECTION_LOST']);
  });

  it('is a guest after a failover to another server', async () => {
    const [one, other] = ['g1', 'g2'].map((name) => scriptedBroker({ connected: { 'user-name': name } }));
    const servers = [one, other].map(({ transport }, n) => ({ url: `custom://server${n}`, transport }));
    const client = await testClient({ servers, clock: one.clock, heartbeat: { send: 0, receive: 0 } });
    one.on('CONNECT', one.cut);
    await one.drop();
    const outcome = watch(client.publish('/queue/a', 'x'));
    await one.advance(100);
    expect([await outcome(), await other.heard()]).toEqual([['resolved'], ['SEND x']]);
  });
});

it('loses nothing when an anonymous visitor signs in', async () => {
  const connected = {};
  const { broker, client } = await scriptedClient({ broker: 'spring', connected });
  await broker.drop();
  const outcome = watch(client.publish('/app/a', 'x'));
  connected['user-name'] = 'alice';
  client.reconnect();
  await settle(20);
  expect(await outcome()).toEqual(['resolved']);
});

describe.each([
  ['bob', ['1']],
  ['alice', ['1', '2']],
])('when reconnect() leads to %s', (user, handled) => {
  async function scene(options) {
    const connected = { 'user-name': 'alice' };
    const { broker, client } = await scriptedClient({ as: 'activemq', relay: true, connected });
    const [seen, slow] = [[], gate()];
    const handler = (message) => seen.push(message.text()) && slow.opened;
    await client.consume('/topic/a', handler, { ack: 'auto', ...options?.(slow) });
    for (const body of ['1', '2']) await broker.deliver(body);
    broker.withhold('CONNECT');
    connected['user-name'] = user;
    client.reconnect();
    await settle(30);
    return { broker, seen, slow };
  }

  it('no unread message is handed over until the user is known', async () => {
    const { broker, seen, slow } = await scene();
    slow.open();
    await settle();
    expect(seen).toEqual(['1']);
    await broker.greet();
    expect(seen).toEqual(handled);
  });

  it('a message whose schema check was under way is handed over only to its own user', async () => {
    const validate = (slow) => (value) => (value === 1 ? { value } : slow.opened.then(() => ({ value })));
    const { broker, seen, slow } = await scene((slow) => ({
      concurrency: 2,
      schema: { '~standard': { validate: validate(slow) } },
    }));
    await broker.greet();
    slow.open();
    await settle();
    expect(seen).toEqual(handled);
  });
});
