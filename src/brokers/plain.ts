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
  acks: { nack: true },
  replies: {},
  errors: {
    survives: () => 'unknown',
    silentClose: {},
    loginRefused: /passcode|password|login|credential|authenticat|unauthori[sz]ed|forbidden|token/i,
  },
};

/** A reply queue that one SUBSCRIBE reads. */
export function replyQueueAt(destination: string): ReplyQueue {
  return { replyTo: destination, subscriptions: [{ destination }] };
}

/** For a server whose limit on frames is not known. None is known to be this low. */
export function tooLarge(bodyBytes: number): (string | false)[] {
  return [bodyBytes >= 4096 && 'a frame that is too large'];
}
