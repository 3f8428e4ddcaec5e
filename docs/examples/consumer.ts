// Takes messages one by one, and acknowledges each after its work is done.
import { connect } from 'stomp-actors';
import { exampleServer } from './server.js';

await using server = await exampleServer();
await using client = await connect(server.url);
for (const job of ['resize', 'upload', 'stop']) await client.publish('/queue/jobs', job);

for await (const message of await client.subscribe('/queue/jobs')) {
  console.log(`job: ${message.text()}`);
  message.ack();
  if (message.text() === 'stop') break;
}
