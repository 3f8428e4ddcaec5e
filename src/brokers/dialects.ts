import { bodyBytes } from '../protocol/body.js';
import type { FrameHeaders, OutgoingFrame, Version } from '../protocol/frame.js';
import { activemq } from './activemq.js';
import { artemis } from './artemis.js';
import type { Answer, Dialect } from './dialect.js';
import { embedded } from './embedded.js';
import { plain, tooLarge } from './plain.js';
import { rabbitmq } from './rabbitmq/dialect.js';
import { spring } from './spring.js';
import { behindRelay } from './spring-relay.js';
import type { BrokerName, Wire } from './wire.js';

const DIALECTS: Record<BrokerName, Dialect> = { rabbitmq, activemq, artemis, embedded, spring, plain };

/** What a broker can do on the agreed version. Asking for anything else fails with `UNSUPPORTED`. */
export interface Features {
  /** Receipts for what is published. */
  confirms: boolean;
  /** Acknowledgements, with redelivery. */
  acks: boolean;
  /** `message.nack()`. */
  nack: boolean;
  /** `nack({ requeue: false })`: the broker's own dead-lettering. */
  reject: boolean;
  /** Sends in a transaction. */
  transactions: boolean;
  /** Acknowledgements in a transaction. */
  transactionalAcks: boolean;
  /** The `prefetch` option. */
  prefetch: boolean;
  /** The `selector` option. */
  selectors: boolean;
  /** The `durable` option. */
  durableSubscriptions: boolean;
  /** `request()` without `replyTo`. */
  replyQueues: boolean;
  /** The `ttl` option. */
  ttl: boolean;
  /** The `priority` option. */
  priority: boolean;
  /** The `delay` option. */
  delay: boolean;
}

/** For errors: the features whose own name would not tell a user what they asked for. */
export const FEATURE_NAMES: Partial<Record<keyof Features, string>> = {
  reject: 'reject, or nack({ requeue: false })',
  transactionalAcks: 'acks in a transaction (transactionalAcks)',
  durableSubscriptions: 'durable subscriptions (durableSubscriptions)',
  replyQueues: 'temporary reply queues (replyQueues): pass replyTo',
};

export function dialectOf({ name, relay }: Wire): Dialect {
  return relay ? behindRelay(DIALECTS[name], relay) : DIALECTS[name];
}

export function featuresOf(dialect: Dialect, version: Version): Features {
  return {
    confirms: dialect.reliable,
    acks: dialect.reliable,
    nack: dialect.acks.nack && version !== '1.0',
    reject: !!dialect.acks.reject && version !== '1.0',
    transactions: !!dialect.transactions,
    transactionalAcks: !!dialect.transactions && dialect.transactions !== 'sendsOnly',
    prefetch: !!dialect.subscriptions.prefetch,
    selectors: !!dialect.subscriptions.selectors,
    durableSubscriptions: !!dialect.subscriptions.durable,
    replyQueues: !!dialect.replies.shared,
    ttl: !!dialect.messages.ttl,
    priority: !!dialect.messages.priority,
    delay: !!dialect.messages.delay,
  };
}

/** What may be wrong with a SEND, if the broker closes the connection under it without an ERROR. */
export function silentCauses({ errors }: Dialect, { body, headers = {} }: OutgoingFrame): string[] {
  const size = bodyBytes(body).length;
  return (errors.silentClose?.causes?.(size, headers) ?? tooLarge(size)).filter((cause) => cause !== false);
}

/** How often a message has been delivered, where it shows that. A quorum queue of RabbitMQ does. */
export function deliveriesOf(message: FrameHeaders): number {
  return Number(message['x-delivery-count'] ?? message.JMSXDeliveryCount ?? 0);
}

/** Whether a name means something only on the connection that uses it. */
export function isTemporary(destination: string): boolean {
  return /(^|,)\/?temp-(queue|topic)/.test(destination);
}

/** The name under which another connection can send to `destination`. There is none if that is in doubt. */
export function nameElsewhere(dialect: Dialect, destination: string, subscribed: Answer): string | undefined {
  if (isTemporary(destination) || subscribed === 'unknown') return undefined;
  const name = (subscribed === 'yes' && dialect.destinations.shared?.(destination)) || destination;
  // The relay may pass on no prefix but the one that the user chose.
  return dialect.relay && name !== destination ? undefined : name;
}

const PASSING =
  /unavailable|not (yet )?(available|ready)|try again|temporar|\blater\b|busy|starting|stopping|shutting|is down|timed? ?out|in use|already|locked|too many|maximum/i;

const LASTING = /denied|forbidden|unauthori[sz]ed|permission|not allowed|does not exist|not found/i;

/** Whether a refused SUBSCRIBE is worth trying again. */
export function refusalPasses({ errors }: Dialect, text: string, destination: string): boolean {
  const own = ownWords(text, [destination, destination.split('/').at(-1)]);
  return errors.passes?.(own) ?? (PASSING.test(own) && !LASTING.test(own));
}

/** A refusal comes before the broker has named itself, so every dialect's wording is tried. */
export function refusesLogin(text: string, sent: readonly unknown[]): boolean {
  const own = ownWords(text, sent);
  return (
    !/already connected|in use/i.test(own) &&
    Object.values(DIALECTS).some(({ errors }) => errors.loginRefused?.test(own))
  );
}

/** The broker's text without the names that it quotes, which could say anything. */
function ownWords(text: string, names: readonly unknown[]): string {
  const sent = new Set(names.filter(Boolean).map(String));
  const words = text.replace(/(^|[\s=:])'[^']*'/g, '$1').split(/([\s"[\](),=:]+)/);
  return words.filter((word) => !sent.has(word) && !sent.has(word.replace(/\.$/, ''))).join('');
}
