// One client answers, and another asks.
import { connect } from 'stomp-actors';
import { exampleServer } from './server.js';

await using server = await exampleServer();
await using service = await connect(server.url);
await service.consume('/queue/shout', (message) => message.reply(message.text().toUpperCase()));

await using client = await connect(server.url);
const reply = await client.request('/queue/shout', 'hello', { timeout: 5000 });
console.log(`reply: ${reply.text()}`);
