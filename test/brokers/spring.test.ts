import { randomBytes } from 'node:crypto';
import SockJS from 'sockjs-client';
import { connect } from 'stomp-actors';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { code, collector, nextEvent, range, testClient, testNetwork, unique } from '../support/helpers.js';
import { startProxy } from '../support/proxy.js';
import { startSpring } from './servers/spring.js';

let spring;
beforeAll(async () => {
  spring = await startSpring();
});
afterAll(() => spring?.stop());

const overWebSocket = () => ({ url: spring.wsUrl });
const overSockJs = () => ({ url: spring.sockJsUrl, webSocket: { factory: (url) => new SockJS(url) } });

describe.each([
  ['WebSocket', overWebSocket],
  ['SockJS', overSockJs],
])('Spring over %s', (_name, route) => {
  it('says that there are no confirms, and refuses what needs them', async () => {
    const client = await testClient(route());
    expect(client.info).toMatchObject({
      broker: 'spring',
      features: { confirms: false, transactions: false },
    });
    const asked = await Promise.allSettled([
      client.publish('/topic/a', 'x', { confirm: true }),
      client.publish('/topic/a', 'x', { persistent: true }),
      client.transaction(() => {}),
      client.subscribe('/topic/a', { ack: 'client' }),
    ]);
    expect(asked.map(({ reason }) => reason.code)).toEqual(Array(4).fill('UNSUPPORTED'));
  });

  it('reaches an /app handler, whose /topic broadcast is consumed', async () => {
    const client = await testClient(route());
    const shouts = collector();
    await client.consume('/topic/shouts', (message) => shouts.push(message.text()));
    await client.publish('/app/shout', 'hello');
    expect(await shouts.count(1)).toEqual(['HELLO']);
    await client.close();
    expect(client.errors.items).toEqual([]);
  });

  it('gives a controller a plain object as its POJO', async () => {
    const client = await testClient(route());
    const orders = await client.subscribe('/topic/orders');
    await client.publish('/app/order', { item: 'tea', count: 2 });
    expect((await orders.receive()).text()).toBe('tea x 2');
  });

  it('signs in with a token in CONNECT, and reads a /user queue', async () => {
    const client = await testClient({ ...route(), connectHeaders: { Authorization: 'Bearer valid-reader' } });
    const names = await client.subscribe('/user/queue/name');
    await client.publish('/app/whoami', '');
    expect((await names.receive()).text()).toBe('reader');
    const refused = connect({
      ...route(),
      connectHeaders: { Authorization: 'Bearer forged' },
      connectAttempts: 1,
    });
    await expect(refused).rejects.toMatchObject(code('CONNECT_REJECTED'));
  });

  it('ends a subscription that is denied, and keeps the rest', async () => {
    const client = await testClient(route());
    const topics = [unique('/topic/'), '/topic/secret', unique('/topic/')];
    const [first, denied, last] = await Promise.all(topics.map((topic) => client.subscribe(topic)));
    expect(await denied.closed).toMatchObject(code('BROKER_ERROR'));
    for (const topic of [topics[0], topics[2]]) await client.publish(topic, 'news');
    expect([(await first.receive()).text(), (await last.receive()).text()]).toEqual(['news', 'news']);
  });

  it('carries a 50 kB message', async () => {
    const client = await testClient(route());
    const topic = unique('/topic/');
    const subscription = await client.subscribe(topic);
    const body = 'aé€'.repeat(8400);
    await client.publish(topic, body);
    expect((await subscription.receive()).text() === body).toBe(true);
  });
});

it('carries 50 kB of binary over WebSocket, which SockJS refuses', async () => {
  const [topic, body] = [unique('/topic/'), randomBytes(50_000)];
  const client = await testClient(overWebSocket());
  const subscription = await client.subscribe(topic);
  await client.publish(topic, body);
  expect(body.equals((await subscription.receive()).body)).toBe(true);
  await expect((await testClient(overSockJs())).publish(topic, body)).rejects.toMatchObject(
    code('UNSUPPORTED'),
  );
});

it('closes a Network cleanly', async () => {
  const { network, sender, ended } = testNetwork(overWebSocket());
  await sender();
  await network.close();
  expect(await ended()).toEqual({ type: 'disconnect', reason: 'closed' });
});

it.each([
  ['a dropped link', {}, (_, proxy) => proxy.drop()],
  ['reconnect(), with userChanges "none"', { userChanges: 'none' }, (client) => client.reconnect()],
])('a guest, whom Spring names anew for each session, loses nothing to %s', async (_, options, interrupt) => {
  const proxy = await startProxy(`${spring.wsUrl.slice(0, -2)}guests`);
  onTestFinished(() => proxy.close());
  const [topic, client, heard] = [
    unique('/topic/'),
    await testClient({ url: proxy.url, ...options }),
    collector(),
  ];
  const nameOf = ({ info }) => info.connected.headers['user-name'];
  const firstName = nameOf(client);
  const room = await client.consume(topic, (message) => heard.push(message.text()));
  const witness = await client.subscribe(topic);
  room.pause();
  for (const n of range(30)) await client.publish(topic, `${n}`).then(() => witness.receive());
  await client.request('/app/whoami', '', { replyTo: '/user/queue/name', ownReplyQueue: true });

  interrupt(client, proxy);
  await nextEvent(client, 'disconnect');
  await client.publish(topic, 'typed offline');
  room.resume();
  expect(await heard.count(31)).toEqual([...range(30).map(String), 'typed offline']);
  expect(nameOf(client)).not.toBe(firstName);
});
