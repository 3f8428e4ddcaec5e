import { deepStrictEqual } from 'node:assert';
import { connect } from 'stomp-actors';

for (const url of process.argv.slice(2)) {
  const client = await connect(url);
  const subscription = await client.subscribe('/topic/a', { ack: 'auto' });
  await client.publish('/topic/a', 'é');
  console.log((await subscription.receive()).text());

  // Each runtime reads sockets in its own way, and a body must outlast the reads after it.
  const bodies = Array.from({ length: 100 }, (_, n) => new Uint8Array(n % 10 ? 3000 : 300_000).fill(n));
  await Promise.all(bodies.map((body) => client.publish('/topic/a', body)));
  const received = await Promise.all(bodies.map(() => subscription.receive()));
  deepStrictEqual(
    received.map(({ body }) => body),
    bodies,
  );
  await client.close();
}
