// A durable feed of gzip bodies that is acknowledged once per batch.
import { gunzipSync, gzipSync } from 'node:zlib';
import { connect } from 'stomp-actors';
import { exampleServer } from './server.js';

await using server = await exampleServer();
await using client = await connect(server.url, { clientId: 'archive' });
const options = { durable: 'readings', ack: 'client', prefetch: 500 } as const;

// The subscription goes on collecting while nobody is attached.
await (await client.subscribe('/topic/readings', options)).close();
await Promise.all(
  Array.from({ length: 250 }, (_, n) => client.publish('/topic/readings', gzipSync(`reading ${n}`))),
);

const feed = await client.subscribe('/topic/readings', options);
let stored = 0;
while (stored < 250) {
  const batch = [await feed.receive({ timeout: 5000 })];
  for (let next = feed.poll(); next; next = batch.length < 100 ? feed.poll() : undefined) batch.push(next);
  stored += batch.map((message) => gunzipSync(message.body)).length;
  batch.at(-1)?.ack();
}
console.log(`${stored} readings stored`);
await client.deleteDurable('/topic/readings', 'readings');
