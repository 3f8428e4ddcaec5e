// A durable feed of gzip bodies that is acknowledged once per batch.
import { gunzipSync, gzipSync } from 'node:zlib';
import { connect, type Message } from 'stomp-actors';
import { exampleServer } from './server.js';

await using server = await exampleServer();
await using client = await connect(server.url, { clientId: 'archive' });
const feed = { durable: 'readings' };

// The subscription goes on collecting while nobody is attached.
await (await client.subscribe('/topic/readings', feed)).close();
await Promise.all(
  Array.from({ length: 250 }, (_, n) => client.publish('/topic/readings', gzipSync(`reading ${n}`))),
);

const database: string[] = [];
await new Promise<void>((done, fail) => {
  const store = (messages: Message[]) => {
    database.push(...messages.map((message) => gunzipSync(message.body).toString()));
    if (database.length >= 250) done();
  };
  client
    .consumeBatch('/topic/readings', store, {
      ...feed,
      size: 100,
      onFailure: { deadLetter: '/queue/readings.dead' },
    })
    .catch(fail);
});
console.log(`${database.length} readings stored`);
await client.deleteDurable('/topic/readings', 'readings');
