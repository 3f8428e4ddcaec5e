import { connect } from 'stomp-actors';
import { expect, it } from 'vitest';
import { code, testBroker, testClient } from '../support/helpers.js';

it('checks logins, and keeps to its versions', async () => {
  const { url } = await testBroker({ users: { me: 'right' }, versions: ['1.1'] });
  await expect(connect(url, { login: 'me', passcode: 'wrong', connectAttempts: 1 })).rejects.toMatchObject(
    code('CONNECT_REJECTED'),
  );
  expect((await testClient({ url, login: 'me', passcode: 'right' })).info.version).toBe('1.1');
});

it('lets a test wait for a frame, and shares a queue out in turn', async () => {
  const broker = await testBroker();
  const client = await testClient({ url: broker.url, connectCommand: 'STOMP', crlf: true });
  const subscriptions = [await client.subscribe('/queue/a'), await client.subscribe('/queue/a')];
  const seen = broker.waitFor(({ command }) => command === 'SEND');
  for (const body of ['1', '2']) await client.publish('/queue/a', body);
  expect([(await seen).headers.destination, ...subscriptions.map((each) => each.poll().text())]).toEqual([
    '/queue/a',
    '1',
    '2',
  ]);
});

it.each([false, null])('refuses nothing where `refuse` returns %s', async (no) => {
  const { url } = await testBroker({ refuse: ({ command }) => (command === 'SEND' ? 'Denied' : no) });
  const client = await testClient({ url, connectAttempts: 1 });
  await expect(client.publish('/queue/a', '')).rejects.toThrow('Denied');
});
