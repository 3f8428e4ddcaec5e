// Publishes with many confirms in flight. `resend` carries them over a lost connection.
import { connect } from 'stomp-actors';
import { exampleServer } from './server.js';

await using server = await exampleServer();
await using client = await connect(server.url);

const orders = Array.from({ length: 100 }, (_, id) => JSON.stringify({ id }));
const options = { contentType: 'application/json', resend: true };
await Promise.all(orders.map((order) => client.publish('/queue/orders', order, options)));
console.log(`${orders.length} orders confirmed`);
