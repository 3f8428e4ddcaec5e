// After a plain UNSUBSCRIBE, RabbitMQ keeps the unacknowledged messages from every other consumer until the
// connection ends, and then counts that as a failed delivery. So a closing consumer gives them back:
//
// 1. Once its handlers have finished, it makes a round trip, to let in the messages that its last ACKs released.
// 2. It NACKs all that is unacknowledged and unsubscribes, in one transaction. RabbitMQ checks a NACK when it
//    arrives, and applies it at COMMIT, after the UNSUBSCRIBE. Outside a transaction a NACK would bring the message
//    straight back, or be refused.
// 3. Messages that were on their way meanwhile can be NACKed only under the same subscription id. So it
//    subscribes again, with room for one message, and goes back to step 2.
//
// A message that failed with `onFailure: 'disconnect'` is not given back, so that its delivery counts. Nor is
// anything from a stream, or from a queue that ends with its consumer: there a plain UNSUBSCRIBE is enough.

import { ackHeaders } from '../../protocol/ack-headers.js';
import type { FrameHeaders, OutgoingFrame } from '../../protocol/frame.js';
import type { Channel, Source } from '../dialect.js';

/** RabbitMQ allows 1,024 actions in a transaction. */
const NACKS_AT_ONCE = 1000;

/**
 * A busy queue may deliver another message before each UNSUBSCRIBE takes effect. After this many tries, that
 * message stays unacknowledged until the connection ends.
 */
const MAX_RACES = 8;

const TRANSACTION = { transaction: 'give-back' };

export async function giveBack(
  channel: Channel,
  subscription: Source['subscription'],
  unsettled: readonly FrameHeaders[],
): Promise<void> {
  const id = `${subscription.id}`;
  const owed = [...unsettled];
  const stopCollecting = channel.intercept(id, (late) => owed.push(late));
  try {
    let races = 0;
    while (true) {
      const messages = owed.splice(0, NACKS_AT_ONCE);
      await nackAndUnsubscribe(channel, id, messages);
      if (messages.length < NACKS_AT_ONCE) races++;
      if (owed.length === 0 || races === MAX_RACES) return;
      await channel.request({ command: 'SUBSCRIBE', headers: { ...subscription, 'prefetch-count': 1 } });
      await channel.roundTrip();
    }
  } finally {
    stopCollecting();
  }
}

/** Resolves when the messages that were on their way have come. */
async function nackAndUnsubscribe(channel: Channel, id: string, messages: FrameHeaders[]): Promise<void> {
  const nacks = messages.map((headers): OutgoingFrame => {
    const named = ackHeaders({ headers }, channel.version);
    return { command: 'NACK', headers: { ...named, requeue: true, ...TRANSACTION } };
  });
  await channel.inOrder([
    [{ command: 'BEGIN', headers: TRANSACTION }],
    nacks,
    [{ command: 'UNSUBSCRIBE', headers: { id } }],
    [{ command: 'COMMIT', headers: TRANSACTION }],
  ]);
  await channel.roundTrip();
}

/** A delivery that meets UNSUBSCRIBE becomes an ERROR, but still takes the connection's next delivery tag. */
export function undelivered(
  text: string,
  previous: FrameHeaders | undefined,
  session: string | undefined,
): FrameHeaders | undefined {
  const subscription = /no current subscription with tag 'T_([^']*)'/.exec(text)?.[1];
  if (subscription === undefined) return undefined;
  const tag = Number(previous?.['message-id']?.split('@@').at(-1) ?? 0) + 1;
  const id = `T_${subscription}@@${session}@@${tag}`;
  return { subscription, 'message-id': id, ack: id };
}
