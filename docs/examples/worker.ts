// A worker for production: it has a health endpoint, drains on SIGTERM, and exits with 1 after a fatal error.
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { connect } from 'stomp-actors';
import { exampleServer } from './server.js';

await using server = await exampleServer();
const client = await connect(server.url);
process.once('SIGTERM', () => client.close());

const consumer = await client.consume(
  '/queue/orders',
  (order) => client.publish('/queue/invoices', order.text()),
  {
    concurrency: 8,
    retries: 3,
    onFailure: { deadLetter: '/queue/orders.dead' },
  },
);

const health = createServer((_request, response) => {
  response.statusCode = consumer.state === 'active' ? 200 : 503;
  response.end(JSON.stringify({ state: consumer.state, ...consumer.stats() }));
});
await once(health.listen(Number(process.env.PORT ?? 0), process.env.HOST ?? '127.0.0.1'), 'listening');
console.log(`health on port ${(health.address() as AddressInfo).port}`);

// The consumer ends with the client, or by itself if its queue is deleted. The error is printed for you.
const error = await consumer.closed;
await client.close();
health.close().closeAllConnections();
process.exitCode = error || (await client.closed) ? 1 : 0;
