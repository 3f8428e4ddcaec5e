import { describe, expect, it } from 'vitest';
import { behaviourSuite } from '../support/behaviour-suite.js';
import { collector, testClient, unique } from '../support/helpers.js';
import { jmsSuite } from './jms-suite.js';
import { startActiveMq, startActiveMq6, startActiveMqWithWebSocket } from './servers/activemq.js';
import { GUEST, networkSuite, restartTest, useServer } from './suites.js';

describe.each([
  ['Classic 5', startActiveMq],
  ['Classic 6', startActiveMq6],
])('%s', (name, start) => {
  const server = useServer(start);
  networkSuite(server);
  jmsSuite({ title: name, server, protocol: 'openwire' });
  behaviourSuite({ title: `${name} over TCP`, broker: 'activemq', url: () => server().url });

  it('drops a NACKed message that is not persistent', async () => {
    const [queue, client] = [unique(), await testClient({ url: server().url, ...GUEST })];
    const [input, letters] = [await client.subscribe(queue), collector()];
    await client.consume('/queue/ActiveMQ.DLQ', (message) => letters.push(message.text()));
    for (const persistent of [false, true]) {
      await client.publish(queue, `persistent: ${persistent}`, { persistent });
      (await input.receive()).nack();
    }
    expect(await letters.find((body) => body.startsWith('persistent'))).toBe('persistent: true');
  });

  it('finds the resent message that it refuses by closing without an ERROR', async () => {
    const [queue, client] = [
      unique(),
      await testClient({ url: server().url, ...GUEST, reconnect: { maxDelay: 10 } }),
    ];
    const publish = (headers) => client.publish(queue, 'x', { headers, resend: true, timeout: 10_000 });
    const outcomes = await Promise.allSettled([publish(), publish({ priority: 'high' }), publish()]);
    expect(outcomes.map(({ reason }) => reason?.message)).toEqual([
      undefined,
      expect.stringMatching(/without an ERROR.*priority/),
      undefined,
    ]);
  });

  it('keeps the group of a message that is passed on with its headers', async () => {
    const [input, output, client] = [unique(), unique(), await testClient({ url: server().url, ...GUEST })];
    await client.consume(input, ({ body, headers }) => client.publish(output, body, { headers }));
    // A selector sees the group itself, which a STOMP consumer does not.
    const grouped = await client.subscribe(output, { selector: "JMSXGroupID = 'north'" });
    await client.publish(input, 'x', { headers: { JMSXGroupID: 'north' } });
    expect((await grouped.receive()).headers._AMQ_GROUP_ID).toBe('north');
  });

  it('ends a browse with a message that needs no ACK', async () => {
    const [queue, client, seen] = [unique(), await testClient({ url: server().url, ...GUEST }), collector()];
    await client.publish(queue, 'x');
    await client.consume(queue, ({ headers }) => seen.push(headers.browser), { headers: { browser: true } });
    await seen.find((mark) => mark === 'end');
    await client.publish(queue, 'a round trip');
    expect(client.errors.items).toEqual([]);
  });

  it('keeps trying while its client id is held, whatever that id says', async () => {
    const options = { url: server().url, ...GUEST, clientId: 'login-service' };
    const holder = await testClient(options);
    const refusals = collector();
    const onFrame = ({ command }) => command === 'ERROR' && refusals.push(command);
    const next = testClient({ ...options, onFrame, connectAttempts: 100, reconnect: { maxDelay: 20 } });
    await refusals.count(5);
    await holder.close();
    expect((await next).state).toBe('connected');
  });

  restartTest(server);
});

describe('Classic 6', () => {
  const server = useServer(startActiveMq6);

  it('blocks only the destination that is full, if its sends ask for confirms', async () => {
    const [full, client] = [unique('/queue/full.'), await testClient({ url: server().url, ...GUEST })];
    await client.publish(full, 'x'.repeat(30_000), { persistent: false });
    const blocked = client.publish(full, 'waits').then(() => 'confirmed');
    expect(await Promise.race([blocked, client.publish(unique(), 'x').then(() => 'the other')])).toBe(
      'the other',
    );
    await client.consume(full, () => {});
    expect(await blocked).toBe('confirmed');
  });
});

describe('Classic 6 with WebSocket', () => {
  const server = useServer(startActiveMqWithWebSocket);
  behaviourSuite({
    title: 'Classic over WebSocket',
    broker: 'activemq',
    url: () => server().wsUrl,
    binary: false,
  });
});
