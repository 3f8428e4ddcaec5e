import type { Frame, OutgoingHeaders, Version } from './frame.js';

/** The headers that name a received message in an ACK or NACK. */
export function ackHeaders({ headers }: Pick<Frame, 'headers'>, version: Version): OutgoingHeaders {
  if (version === '1.2') return { id: headers.ack };
  return {
    'message-id': headers['message-id'],
    subscription: version === '1.1' ? headers.subscription : undefined,
  };
}
