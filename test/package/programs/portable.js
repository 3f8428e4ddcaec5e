import { connect, createClient } from 'stomp-actors';

/** A round trip that uses only the language, for any runtime. It returns what it saw. */
export async function roundTrip(target, options) {
  const client = await connect(target, options);
  const subscription = await client.subscribe('/queue/trip');
  await client.consume('/queue/echo', (message) => message.reply(message.text()));
  const long = 'żółć 😀'.repeat(50);
  await client.publish('/queue/trip', Uint8Array.of(0, 255), { headers: { name: long } });
  const message = await subscription.receive();
  message.ack();
  const reply = await client.request('/queue/echo', long);
  const stop = new AbortController();
  const aborted = subscription.receive({ signal: stop.signal }).catch((error) => error.name);
  stop.abort();
  await client.close();
  const refused = await createClient({
    transport: () => Promise.reject(new Error('no')),
    connectAttempts: 1,
    logger: { error() {}, info() {}, warn() {} },
  }).closed;
  return [
    message.body.join(),
    message.headers.name === long,
    reply.text() === long,
    await aborted,
    refused.code,
  ].join(' ');
}
