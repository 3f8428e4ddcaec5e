// Your own socket, with a Session that turns its bytes into frames and back.
import { connect } from 'node:net';
import { frames, Session } from 'stomp-actors/protocol';
import { exampleServer } from './server.js';

await using server = await exampleServer();
const { hostname, port, username, password } = new URL(server.url);
const session = new Session({ login: username, passcode: password, acknowledge: true });
const socket = connect(Number(port), hostname);

socket.write(session.connect());
// These two wait for CONNECTED, and go out in the reply to it.
session.send(frames.subscribe('0', '/queue/own-io', 'client'));
session.send(frames.send('/queue/own-io', 'hello'));

for await (const chunk of socket) {
  const { frames: received, reply, error } = session.receive(chunk);
  if (error) throw error;
  const message = received.find((frame) => frame.command === 'MESSAGE');
  if (message) console.log(`STOMP ${session.version}: ${new TextDecoder().decode(message.body)}`);
  if (reply.length > 0) socket.write(reply);
  if (message) socket.write(session.send(frames.disconnect('bye')));
  if (received.some((frame) => frame.command === 'RECEIPT')) break;
}
