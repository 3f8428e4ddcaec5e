import { PendingWork } from '../../support/pending-work.js';
import { onAbort } from '../../support/wait.js';
import type { Connection } from '../connecting/connection.js';
import { Attachment } from './attachment.js';
import type { SubscribingContext } from './context.js';
import { type SubscriptionSpec, subscribeTerms } from './subscribe-frame.js';

/**
 * Tries a SUBSCRIBE on a temporary connection, and rejects if the broker refuses it. A refusal usually closes
 * the connection. On the main connection (`first`), that would make the broker redeliver the other consumers'
 * unacknowledged messages, and would count towards the delivery limits of those messages.
 */
export async function probe(
  context: SubscribingContext,
  first: Connection,
  spec: SubscriptionSpec,
  destination: string,
  signal: AbortSignal,
): Promise<void> {
  const connection = await context.dial(first, signal);
  const stopListening = onAbort(signal, () => connection.close({ timeout: 0 }));
  const limits = { timeout: context.receiptTimeout };
  try {
    const prefetch = connection.info.features.prefetch ? 1 : undefined;
    const terms = subscribeTerms(
      connection,
      { ...spec, ack: 'client-individual', prefetch },
      { destination },
    );
    const attachment = new Attachment(connection, terms, {
      work: new PendingWork(),
      context,
    });
    connection.adopt({ message: (frame) => attachment.receive(frame, 0) });
    await attachment.subscribe(limits, false);
    await connection.exchanges.roundTrip(limits);
    await attachment.leave(limits, false);
  } finally {
    await connection.close();
    stopListening();
  }
}
