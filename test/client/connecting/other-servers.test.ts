import { expect, it } from 'vitest';
import { range } from '../../support/helpers.js';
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
