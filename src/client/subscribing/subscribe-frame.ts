import type { Dialect, Durable, PrefetchWindow, Source } from '../../brokers/dialect.js';
import type { AckMode, OutgoingHeaders } from '../../protocol/frame.js';
import { invalidOption } from '../../protocol/invalid-option.js';
import { awaitedObject, oneOf, type Rules, whole, word } from '../../support/option-rules.js';
import { WAIT_RULES, type WaitOptions } from '../../support/wait.js';
import type { Connection } from '../connecting/connection.js';

/** The options of a subscription. `timeout` and `signal` bound only the wait for the broker to accept it. */
export interface SubscribeOptions extends WaitOptions {
  /** Default `client-individual`. With `client`, acknowledging a message acknowledges those before it. */
  ack?: AckMode;
  /** Unacknowledged messages that the broker may send ahead. Default 100, or 4 × `concurrency` if more. */
  prefetch?: number;
  /** A JMS selector, such as `region = 'north'`. */
  selector?: string;
  /** The name of a durable topic subscription, which collects messages while it is detached. */
  durable?: string;
  /** Any other SUBSCRIBE headers. */
  headers?: OutgoingHeaders;
}

export const SUBSCRIBE_RULES: Rules<SubscribeOptions> = {
  ...WAIT_RULES,
  ack: oneOf('auto', 'client', 'client-individual'),
  prefetch: whole(1, 65_535),
  selector: word,
  durable: word,
  headers: awaitedObject,
};

/** The settings of a subscription. They stay the same across reconnects. */
export interface SubscriptionSpec extends SubscribeOptions {
  readonly id: string;
  readonly destination: string;
  readonly clientId: string | undefined;
  readonly concurrency?: number;
  /** Called each time the broker accepts the SUBSCRIBE, including after a reconnect. */
  readonly onSubscribed?: () => void;
  /** Receives this subscription's errors, instead of the client's `report`. */
  readonly report?: (error: unknown) => void;
  /** Set for `consumeBatch()`. `cumulative` means that one ACK may settle a whole batch. */
  readonly batch?: { readonly size: number; readonly cumulative: boolean };
  /** A broker feature that the consumer depends on, beyond those that the `SubscribeOptions` imply. */
  readonly needs?: 'acks' | 'nack' | 'reject';
  /** Whether `ack()` also settles earlier messages. */
  readonly cumulative: boolean;
}

/** The headers of one SUBSCRIBE, and the ack mode and prefetch window that result from them. */
export interface Terms {
  readonly headers: Source['subscription'];
  /** The names of the RabbitMQ queue arguments that the client added to `headers` after earlier refusals. */
  readonly learnt?: readonly string[];
  /** The `ack` header of the SUBSCRIBE, which may differ from the mode that the user asked for. */
  readonly mode: AckMode;
  /** Whether `ack()` also settles earlier messages. */
  readonly cumulative: boolean;
  readonly window?: PrefetchWindow;
}

/**
 * Builds the SUBSCRIBE headers for this connection. Throws if the broker lacks a feature that `spec` needs.
 */
export function subscribeTerms(
  connection: Connection,
  spec: SubscriptionSpec,
  overrides: Source['subscription'],
): Terms {
  const { id, destination, selector, durable, needs, concurrency = 1 } = spec;
  const dialect = connection.dialectFor('SUBSCRIBE', destination);
  const mode = wireMode(connection, dialect, spec);
  if (needs) connection.require(needs, dialect);
  if (spec.prefetch) connection.require('prefetch', dialect);
  if (selector) connection.require('selectors', dialect);
  const windowed = mode !== 'auto' && dialect.subscriptions.prefetch;
  const prefetch = windowed
    ? (spec.prefetch ??
      Math.min(Math.max(100, concurrency * Math.max(4, 2 * (spec.batch?.size ?? 0))), 65_535))
    : undefined;

  const headers = {
    ...dialect.destinations.routing?.('SUBSCRIBE', destination),
    ...(prefetch && dialect.subscriptions.prefetch?.(prefetch)),
    ...(durable && durableHeaders(connection, { name: durable, destination, clientId: spec.clientId })),
    ...spec.headers,
    ...(selector && { selector }),
    ...overrides,
    id,
    ack: mode,
    receipt: undefined,
  };
  return {
    headers,
    learnt: dialect.errors.queueArgument && connection.queueArguments.addTo(headers),
    mode,
    cumulative: spec.cumulative,
    window: windowed ? windowIn(headers, dialect) : undefined,
  };
}

/**
 * Reads the prefetch window from the SUBSCRIBE headers, because a header that the user passed overrides the
 * `prefetch` option.
 */
function windowIn(headers: OutgoingHeaders, { subscriptions }: Dialect): PrefetchWindow | undefined {
  const [name = ''] = Object.keys(subscriptions.prefetch?.(1) ?? {});
  const value = Number(headers[name]);
  const window = subscriptions.window?.(value) ?? { messages: value };
  return window.messages > 0 ? window : undefined;
}

function wireMode(
  connection: Connection,
  dialect: Dialect,
  { ack: wanted, batch }: SubscriptionSpec,
): AckMode {
  const { info } = connection;
  if (wanted === 'auto' || (!wanted && !dialect.reliable)) return 'auto';
  connection.require('acks', dialect);
  // Whichever of `client` and `client-individual` goes to the broker, `AckLedger` makes `ack()` behave as in
  // the mode that the user asked for.
  if (dialect.acks.scopeIsConnection) return 'client-individual';
  return wanted === 'client' || (!wanted && batch?.cumulative) || info.version === '1.0'
    ? 'client'
    : 'client-individual';
}

export function durableHeaders(connection: Connection, durable: Durable): OutgoingHeaders | undefined {
  connection.require('durableSubscriptions', connection.dialectFor('SUBSCRIBE', durable.destination));
  const rules = connection.dialect.subscriptions.durable;
  if (rules?.needsClientId && !connection.hasClientId) {
    throw invalidOption('clientId', 'is needed when connecting, for durable subscriptions on this broker');
  }
  if (durable.destination.startsWith('/queue/'))
    throw invalidOption('durable', 'is for topics: a queue is durable already');
  return rules?.headers(durable);
}
