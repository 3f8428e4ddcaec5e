// The actor API: states, batches, and each way in which a connection can end.
import { type Network, spawnNetwork } from 'stomp-actors';
import { frames } from 'stomp-actors/protocol';
import { exampleServer } from './server.js';

await using server = await exampleServer();

/** Sends three messages to a topic, reads them back, and then calls `end`. */
function converse(title: string, end: (network: Network) => unknown): Promise<void> {
  console.log(`\n${title}`);
  return new Promise((resolve, reject) => {
    let unread = 3;
    const network = spawnNetwork({
      url: server.url,
      heartbeat: { send: 200, receive: 200 },
      listener(event) {
        if (event.type === 'disconnect') {
          console.log(`  disconnect: ${event.reason}${event.error ? ` (${event.error.message})` : ''}`);
          return unread === 0 ? resolve() : reject(event.error);
        }
        console.log(`  batch: ${event.frames.map((frame) => frame.command).join(', ')}`);
        for (const frame of event.frames) {
          if (frame.command === 'CONNECTED') {
            const sends = ['one', 'two', 'three'].map((body) => frames.send('/topic/demo', body));
            event.sender.write([frames.subscribe('0', '/topic/demo'), ...sends]);
          }
          if (frame.command === 'MESSAGE' && --unread === 0) end(network);
        }
      },
    });

    let state = network.state;
    console.log(`  state: ${state}`);
    network.actor.subscribe(() => {
      if (network.state === state) return;
      state = network.state;
      if (state !== 'disconnected') console.log(`  state: ${state}`);
    });
  });
}

await converse('A clean close', (network) => network.close());
const { broker } = server;
if (broker) {
  await converse('The broker sends garbage', () => broker.sendGarbage());
  await converse('The broker goes silent', () => broker.goSilent());
}
