import { FrameDecoder } from 'stomp-actors/protocol';
import { SimulatedClock } from 'xstate';
import { CONNECTED, settle, testBroker, testClient } from './helpers.js';

export function simulatedTime() {
  const clock = new SimulatedClock();
  async function advance(milliseconds) {
    await settle();
    clock.increment(milliseconds);
    await settle();
  }
  return { clock, advance };
}

/** A client and the embedded broker, joined in memory and on one simulated clock. */
export async function simulatedClient(options, brokerOptions) {
  const { clock, advance } = simulatedTime();
  const broker = await testBroker({ clock, ...brokerOptions });
  const client = await testClient({
    transport: broker.transport,
    clock,
    reconnect: { jitter: 0 },
    ...options,
  });
  const commands = () => broker.received.map(({ command }) => command);
  return { broker, client, advance, commands };
}

/** A transport whose far end is the test. `greeting` answers CONNECT. */
export function puppet({ greeting = CONNECTED, opens = true, pausable = true } = {}) {
  const far = { frames: [], writes: [], dials: [], paused: false, blocked: false };
  far.say = (wire) => far.dials.at(-1).received(Buffer.from(wire));
  far.transport = (dial) => {
    const decoder = new FrameDecoder();
    far.dials.push(dial);
    if (!opens) return;
    dial.opened({
      write(pieces, done) {
        if (far.blocked) return;
        far.writes.push(Buffer.concat(pieces).toString());
        const { frames } = decoder.decode(Buffer.concat(pieces));
        far.frames.push(...frames);
        done();
        if (frames[0]?.command === 'CONNECT' && greeting) far.say(greeting);
      },
      ...(pausable && { pause: () => (far.paused = true), resume: () => (far.paused = false) }),
    });
  };
  return far;
}
