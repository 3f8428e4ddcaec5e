import type { FrameHeaders } from '../../protocol/frame.js';
import type { WaitOptions } from '../../support/wait.js';
import type { AckEntry } from './ack-ledger.js';
import { type Origin, redelivers, refusesNack } from './delivery.js';

/** RabbitMQ allows 1,024 actions in a transaction. */
const NACKS_AT_ONCE = 1000;

/** A busy queue may win the race with UNSUBSCRIBE each time. After this many tries, one message waits for the connection to end. */
const MAX_TRIES = 8;

/** Whether the broker would keep unacknowledged messages from other consumers after a plain UNSUBSCRIBE. */
export function mustGiveBack(origin: Origin, lastMessage: FrameHeaders = {}): boolean {
  const { ledger } = origin;
  return (
    ledger.live &&
    ledger.connection.dialect.acks.keepsUnacknowledged === true &&
    redelivers(origin, lastMessage) !== 'no' &&
    !refusesNack(origin, lastMessage)
  );
}

/**
 * Ends a subscription on the broker. The first frames are written at once, unless they must wait
 * for `exists`: behind Spring's relay they could overtake the SUBSCRIBE.
 */
export async function unsubscribe(
  origin: Origin,
  lastMessage: FrameHeaders | undefined,
  limits: WaitOptions,
  exists?: Promise<boolean>,
): Promise<void> {
  const { connection } = origin.ledger;
  if (mustGiveBack(origin, lastMessage)) return giveBack(origin, limits, exists);
  const { acks } = connection.dialectFor('SUBSCRIBE', origin.subscription.destination);
  if (acks.noUnsubscribe || (connection.disconnectFollows && acks.disconnectSuffices)) return;
  if (exists && !(await exists)) return;
  await connection.exchanges.request(
    { command: 'UNSUBSCRIBE', headers: { id: origin.subscription.id } },
    limits,
  );
}

/**
 * Unsubscribes, and NACKs all that is unacknowledged.
 *
 * A NACK before UNSUBSCRIBE brings the message straight back, and one after it is refused. In a
 * transaction it is checked before and takes effect after. Messages that were on their way meanwhile
 * can be NACKed only under the same id, so that is subscribed again, with room for one message.
 */
async function giveBack(
  { subscription, ledger }: Origin,
  limits: WaitOptions,
  exists?: Promise<boolean>,
): Promise<void> {
  const { connection } = ledger;
  const id = `${subscription.id}`;
  const headers = { transaction: 'give-back' };
  const owed: Pick<AckEntry, 'headers'>[] = ledger.unsettled.filter(({ fatal }) => !fatal);
  connection.lateMessages.set(id, (late) => owed.push({ headers: late }));
  try {
    if (exists && !(await exists)) return;
    for (let tries = 1; ; tries++) {
      const nacks = owed.splice(0, NACKS_AT_ONCE).map((message) => ledger.frame('requeue', message, headers));
      if (nacks.length === NACKS_AT_ONCE) tries--;
      await connection.exchanges.inOrder(
        [
          [{ command: 'BEGIN', headers }],
          nacks,
          [{ command: 'UNSUBSCRIBE', headers: { id } }],
          [{ command: 'COMMIT', headers }],
        ],
        limits,
      );
      await connection.exchanges.roundTrip(limits);
      if (owed.length === 0 || tries === MAX_TRIES) return;
      const again = { ...subscription, ...connection.dialect.subscriptions.prefetch?.(1) };
      await connection.exchanges.request({ command: 'SUBSCRIBE', headers: again }, limits);
      await connection.exchanges.roundTrip(limits);
    }
  } finally {
    connection.lateMessages.delete(id);
  }
}
