// A worker that consumes, transforms and publishes. What it cannot read goes to a dead-letter queue.
import { connect } from 'stomp-actors';
import { exampleServer } from './server.js';

await using server = await exampleServer();
await using client = await connect(server.url);
client.on('error', (error) => console.log(`failed: ${error.name}`));

await client.consume(
  '/queue/baskets',
  async (message) => {
    const total = message.json<number[]>().reduce((sum, price) => sum + price, 0);
    await client.publish('/queue/totals', `${total}`);
  },
  { concurrency: 8, retries: 2, onFailure: { deadLetter: '/queue/baskets.dead' } },
);

await client.publish('/queue/baskets', '[1, 2, 3]');
await client.publish('/queue/baskets', 'not JSON');
for (const queue of ['/queue/totals', '/queue/baskets.dead']) {
  await using subscription = await client.subscribe(queue);
  const message = await subscription.receive({ timeout: 5000 });
  console.log(`${queue}: ${message.text()}`);
  message.ack();
}
