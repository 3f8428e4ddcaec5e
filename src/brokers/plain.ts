import type { Dialect, ReplyQueue } from './dialect.js';

/** The specification, for a server that is not recognised. The other dialects build on it. */
export const plain: Dialect = {
  name: 'plain',
  reliable: true,
  transactions: 'atomic',
  destinations: {
    fansOut: ({ subscription }) => (subscription.destination.startsWith('/topic/') ? 'yes' : 'no'),
  },
  messages: {},
  // The specification gives names no meaning, and says only that a server may deliver again.
  subscriptions: { redelivers: () => 'unknown' },
  // CoilMQ agrees to 1.2, and leaves `ack` out.
  acks: { nack: true, byMessageId: true },
  replies: {},
  errors: {
    survives: () => 'unknown',
    // Its limit on frames is not known either, but no server is known to have one this low.
    silentClose: { anyFrame: true, causes: (bodyBytes) => tooLarge(bodyBytes, 4096) },
    loginRefused: /passcode|password|login|credential|authenticat|unauthori[sz]ed|forbidden|token/i,
  },
};

/** A reply queue that one SUBSCRIBE reads. */
export function replyQueueAt(destination: string): ReplyQueue {
  return { replyTo: destination, subscriptions: [{ destination }] };
}

/** The lowest limit of a known server is that of a WebSocket message: 64 KiB, with the headers. */
export function tooLarge(bodyBytes: number, from = 60_000): (string | false)[] {
  return [bodyBytes >= from && 'a frame that is too large'];
}
