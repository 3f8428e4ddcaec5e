import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { startBroker } from 'stomp-actors/testing';
import { afterAll, describe, expect, it } from 'vitest';
import { startRabbit } from '../brokers/servers/rabbitmq.js';
import { range, testClient, unique } from '../support/helpers.js';

const [rabbit, embedded] = [await startRabbit(), await startBroker()];
afterAll(() => Promise.all([rabbit.stop(), embedded.close()]));

const HEADERS = {
  'my-colon': 'a:b',
  'my-line': 'a\nb',
  'my-unicode': 'żółć 😀',
  'my-slash': 'a\\b',
  'my-escape': 'a\\nb',
  'my-spaces': ' a ',
};
const BODY = Uint8Array.from(range(256));

describe.each([
  ['RabbitMQ', rabbit],
  ['the embedded broker', embedded],
])('through %s', (_name, { url }) => {
  // The last column is what the peer itself gets wrong.
  it.each([
    ['stomp.py', '/usr/bin/python3', 'echo.py', {}],
    ['the stomp gem', 'ruby', 'echo.rb', { 'my-escape': 'a\nb' }],
    ['stompjs', process.execPath, 'echo.js', { 'my-escape': 'a\\\nb', 'my-spaces': 'a' }],
  ])('%s returns awkward headers and a binary body', async (_peer, program, script, peerFaults) => {
    const [source, target] = [unique(), unique()];
    const client = await testClient({ url, login: 'guest', passcode: 'guest' });
    const returned = await client.subscribe(target);
    await client.publish(source, BODY, { headers: HEADERS });
    await promisify(execFile)(program, [`test/faults/peers/${script}`, new URL(url).port, source, target], {
      timeout: 30_000,
    });
    const { headers, body } = await returned.receive({ timeout: 10_000 });
    expect(body).toEqual(BODY);
    expect({ ...headers }).toMatchObject({ ...HEADERS, ...peerFaults });
  });
});
