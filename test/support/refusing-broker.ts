import { range, settle, testBroker, testClient, text } from './helpers.js';
import { watch } from './scripted-broker.js';
import { simulatedTime } from './simulation.js';

/**
 * A consuming client of the embedded broker, on a simulated clock. The broker ends the connection with an ERROR over
 * each frame that `rule.refuses`. A write that `rule.cuts` never arrives, and its link ends without a word.
 */
export async function refusingBroker(options) {
  const { clock, advance } = simulatedTime();
  const rule = {
    refuses: ({ headers }) => (/bad/.test(headers.destination) ? 'Full' : undefined),
    cuts: () => false,
  };
  const broker = await testBroker({ clock, refuse: (frame) => rule.refuses(frame) });
  const links = [];
  const transport = (dial) => {
    const written = [];
    links.push(written);
    const write = (link) => (pieces, done) => {
      written.push(text(Buffer.concat(pieces)));
      if (rule.cuts(written.at(-1))) setImmediate(() => dial.closed());
      else link.write(pieces, done);
    };
    return broker.transport({ ...dial, opened: (link) => dial.opened({ ...link, write: write(link) }) });
  };
  const common = { clock, heartbeat: { send: 0, receive: 0 } };
  const client = await testClient({ ...common, transport, reconnect: { jitter: 0 }, ...options });
  const peer = await testClient({ ...common, transport: broker.transport });
  const consumer = await client.consume('/queue/in', () => {});

  /** The outcomes of some calls, once there has been time for the reconnects that they cause. */
  async function outcomes(...calls) {
    const seen = watch(...calls);
    for (const _ of range(calls.length + 1)) await settle(10).then(() => advance(100));
    return seen();
  }

  return {
    broker,
    client,
    peer,
    consumer,
    advance,
    rule,
    outcomes,
    /** Lets time pass in steps, so that each timer can set the next. */
    async pass(time, step = 100) {
      for (const _ of range(time / step)) await advance(step);
    },
    /** Cuts the link under the next `count` writes that hold a SEND. */
    cutSends(count) {
      rule.cuts = (written) => written.includes('SEND\n') && count-- > 0;
    },
    /** Gives the client an unacknowledged message that shows five deliveries, as on a quorum queue. */
    async nearLimit() {
      await peer.publish('/queue/old', '', { headers: { 'x-delivery-count': 5 } });
      await client.subscribe('/queue/old');
    },
    onFirst: (body) => links.some((link) => /SUBSCRIBE/.test(link) && link.join().includes(`\n\n${body}\0`)),
    publish: (to, body = 'x', more = {}) => client.publish(`/queue/${to}`, body, more),
    sends: () => broker.received.filter(({ command }) => command === 'SEND').length,
    lost: () => client.stats().reconnects,
  };
}
