import dns from 'node:dns';
import { expect, it, onTestFinished, vi } from 'vitest';
import { range, testBroker, testClient } from '../../support/helpers.js';
import { scriptedClient } from '../../support/scripted-broker.js';

it.each([
  ['plain', '', undefined],
  ['plain', new Uint8Array(), undefined],
  ['plain', 'x', '1'],
  ['rabbitmq', '', '0'],
])('leaves the length of an empty body out only for an unknown server (%#)', async (as, body, length) => {
  const { broker, client } = await scriptedClient({ as });
  await client.publish('/queue/a', body);
  expect(broker.last('SEND').headers['content-length']).toBe(length);
});

it('commits 16 open transactions on RabbitMQ without opening a 17th', async () => {
  const { broker, client } = await scriptedClient({ as: 'rabbitmq' });
  broker.refuse('UNSUBSCRIBE', `No subscription found: Subscription to "id='round-trip'" not found.`);
  const transactions = await Promise.all(range(16).map(() => client.begin()));
  await Promise.all(transactions.map((tx) => tx.publish('/queue/a', 'x').then(() => tx.commit())));
  let open = 0;
  const counts = broker
    .frames()
    .map(({ command }) => (open += { BEGIN: 1, COMMIT: -1, ABORT: -1 }[command] ?? 0));
  expect([Math.max(...counts), open, client.errors.items]).toEqual([16, 0, []]);
});

it('raises no error when RabbitMQ does not know a message that it had dropped on UNSUBSCRIBE', async () => {
  const { broker, client } = await scriptedClient({ as: 'rabbitmq' });
  await broker.error('Message not found: unknown delivery tag 7');
  expect(client.errors.items).toEqual([]);
});

it.each([
  ['User app may not write to queue://app.orders', 'User *** may not write to queue://app.orders'],
  ['No rights on /queue/my-app for app.', 'No rights on /queue/my-app for ***.'],
  ['Refused secret.app and app-secret', 'Refused ***.app and app-***'],
])('masks the login only where it is a whole name: %s', async (said, shown) => {
  const { broker, client } = await scriptedClient({ login: 'app', passcode: 'secret' });
  broker.refuse('SEND', said);
  await expect(client.publish('/queue/a', 'x')).rejects.toThrow(shown);
});

it('names the subscription in an ACK on STOMP 1.0, as OpenMQ needs', async () => {
  const { broker, received } = await scriptedClient({ version: '1.0' });
  (await received(['a'])).messages[0].ack();
  await broker.heard();
  expect({ ...broker.last('ACK').headers }).toEqual({ 'message-id': 'a', subscription: '1' });
});

it.each([
  ['plain', ['ACK a']],
  ['activemq', []],
])('takes a 1.2 message with no ack header from %s', async (as, frames) => {
  const { broker, client } = await scriptedClient({ as });
  await client.consume('/queue/a', () => {});
  await broker.deliver('a', { ack: undefined });
  expect([await broker.heard(), client.errors.items]).toEqual([frames, []]);
});

it('uses a dns.lookup that the program has replaced', async () => {
  const [broker, { lookup }] = [await testBroker(), dns];
  const replaced = vi
    .spyOn(dns, 'lookup')
    .mockImplementation((_name, ...rest) => lookup('127.0.0.1', ...rest));
  onTestFinished(() => replaced.mockRestore());
  await testClient({ url: broker.url.replace('127.0.0.1', 'localhost') });
  expect(replaced.mock.calls.map(([name]) => name)).toContain('localhost');
});

it('writes no round trip to the embedded broker when the clock jumps', async () => {
  const broker = await testBroker();
  const clock = { setTimeout, clearTimeout, now: () => 0 };
  const client = await testClient({ transport: broker.transport, clock });
  clock.now = () => 60_000;
  await client.publish('/queue/a', 'x');
  expect(broker.received.map(({ command }) => command)).toEqual(['CONNECT', 'SEND']);
});
