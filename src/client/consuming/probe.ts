import type { FrameHeaders } from '../../protocol/frame.js';
import { ignore } from '../../support/guarded.js';
import { PendingWork } from '../../support/pending-work.js';
import { onAbort } from '../../support/wait.js';
import type { Connection } from '../connecting/connection.js';
import { NOBODY } from '../connecting/owner.js';
import { AckLedger } from './ack-ledger.js';
import type { ClientContext } from './context.js';
import { type SubscriptionSpec, subscribeFrame } from './subscribe-frame.js';
import { unsubscribe } from './unsubscribe.js';

/**
 * Tries a SUBSCRIBE on a connection of its own, and rejects if it is refused. Each lost connection
 * costs the other consumers their work in hand, and counts against their messages' delivery limits.
 */
export async function probe(
  context: ClientContext,
  first: Connection,
  spec: SubscriptionSpec,
  destination: string,
  signal: AbortSignal,
): Promise<void> {
  const connection = await context.dial(first, signal);
  const stopListening = onAbort(signal, () => connection.close({ timeout: 0 }));
  try {
    await tryOn(connection, context, spec, destination);
  } finally {
    await connection.close();
    stopListening();
  }
}

async function tryOn(
  connection: Connection,
  context: ClientContext,
  spec: SubscriptionSpec,
  destination: string,
): Promise<void> {
  const limits = { timeout: context.receiptTimeout };
  const ledger = new AckLedger(connection, 'client-individual', false, ignore);
  let lastMessage: FrameHeaders | undefined;
  connection.adopt({
    ...NOBODY,
    message({ headers }) {
      lastMessage = headers;
      ledger.add(headers, 0);
    },
  });
  const prefetch = connection.info.features.prefetch ? 1 : undefined;
  const { headers } = subscribeFrame(
    connection,
    { ...spec, ack: 'client-individual', prefetch },
    { destination },
  );
  await connection.exchanges.request({ command: 'SUBSCRIBE', headers }, limits);
  const origin = { subscription: headers, ledger, work: new PendingWork(), publish: context.publish };
  await connection.exchanges.roundTrip(limits);
  await unsubscribe(origin, lastMessage, limits);
}
