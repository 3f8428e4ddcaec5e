import type { Dialect, ReplyQueue, Source } from './dialect.js';
import { textOrUnknown } from './jms.js';
import { replyQueueAt } from './plain.js';
import { spring } from './spring.js';
import type { RelayOptions } from './wire.js';

/** The header that names a second reply destination, which a responder behind the relay can reach. */
const RELAY_REPLY_TO = 'x-relay-reply-to';

/** What Spring itself says when an interceptor throws. It would fit the patterns of some brokers by chance. */
const DENIED = /clientInboundChannel|^Access is denied/;

/** A controller answers no receipt, and the broker would refuse an UNSUBSCRIBE that it had no SUBSCRIBE for. */
const application: Dialect = { ...spring, acks: { nack: false, noUnsubscribe: true } };

/** The dialect of `broker`, as seen through the relay. */
export function behindRelay(broker: Dialect, prefixes: Required<RelayOptions>): Dialect {
  const { destinations, messages, subscriptions, acks, replies, errors } = broker;
  const under = (prefix: string, destination: string): boolean =>
    `${destination}/`.startsWith(prefix.replace(/\/?$/, '/'));
  const ofSession = ({ subscription }: Source): boolean =>
    under(prefixes.userPrefix, subscription.destination);
  // The relay passes on only the destinations that it is told to, and `/topic` is always among them.
  const topic = (unique: string): ReplyQueue => replyQueueAt(`/topic/${unique}`);

  const dialect: Dialect = {
    ...broker,
    relay: {
      prefixes,
      dialectFor: (command, destination) =>
        prefixes.applicationPrefixes.some((prefix) => under(prefix, destination)) ||
        // A user may have any number of sessions, and so a SEND any number of receipts.
        (command === 'SEND' && under(prefixes.userPrefix, destination))
          ? application
          : dialect,
    },
    delaysSmallFrames: false,
    destinations: {
      ...destinations,
      fansOut: (source) => (ofSession(source) ? 'unknown' : destinations.fansOut(source)),
    },
    messages: {
      ...messages,
      ...spring.messages,
      // Spring gives every frame a length, which hides the JMS type.
      typeOf: messages.typeOf && textOrUnknown,
    },
    subscriptions: {
      ...subscriptions,
      redelivers: (source) => (ofSession(source) ? 'no' : subscriptions.redelivers(source)),
    },
    // Cumulative ACKs would not survive being reordered.
    acks: { ...acks, scopeIsConnection: true, undelivered: undefined },
    replies: {
      ...replies,
      replyToHeader: RELAY_REPLY_TO,
      single: topic,
      shared(unique, idPrefix) {
        const own = replies.shared?.(unique, idPrefix);
        const reachable = topic(unique);
        // A queue that the broker makes by itself is the only one that its other protocols can answer to.
        return own?.implicitId
          ? {
              ...own,
              subscriptions: reachable.subscriptions,
              headers: { [RELAY_REPLY_TO]: reachable.replyTo },
            }
          : reachable;
      },
    },
    errors: {
      ...errors,
      survives: () => 'no',
      outage: spring.errors.outage,
      deniesBlindly: true,
      namesReceipts: false,
      matchRefused: (text) => (DENIED.test(text) ? undefined : errors.matchRefused?.(text)),
    },
  };
  return dialect;
}
