import { invalidOption, object, oneOf, type Rules, whole, word } from '../actors/option-rules.js';
import type { Durable } from '../brokers/dialect.js';
import type { AckMode, OutgoingFrame, OutgoingHeaders } from '../protocol/frame.js';
import type { Connection } from './connection.js';
import { WAIT_RULES, type WaitOptions } from './wait.js';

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
  headers: object,
};

/** What a subscription asks of every connection. */
export interface Interest extends SubscribeOptions {
  readonly id: string;
  readonly destination: string;
  readonly clientId: string | undefined;
  readonly concurrency?: number;
  /** Features that its use depends on, beyond those that its options name. */
  readonly needs?: 'acks' | 'nack';
  /** Whether `ack()` also settles earlier messages. */
  readonly cumulative: boolean;
}

/** The SUBSCRIBE frame for this connection, with the mode and the window that it sets. */
export function subscribeFrame(
  connection: Connection,
  interest: Interest,
): { frame: OutgoingFrame; mode: AckMode; prefetch: number | undefined } {
  const { dialect } = connection;
  const { id, destination, selector, durable, needs, concurrency = 1 } = interest;
  const mode = wireMode(connection, interest.ack);
  if (needs) connection.require(needs);
  if (interest.prefetch) connection.require('prefetch');
  if (selector) connection.require('selectors');
  const windowed = mode !== 'auto' && dialect.prefetch;
  const prefetch = windowed
    ? (interest.prefetch ?? Math.min(Math.max(100, 4 * concurrency), 65_535))
    : undefined;

  const headers = {
    ...dialect.routing?.('SUBSCRIBE', destination),
    ...(prefetch && dialect.prefetch?.(prefetch)),
    ...(durable && durableHeaders(connection, { name: durable, destination, clientId: interest.clientId })),
    ...interest.headers,
    ...(selector && { selector }),
    id,
    destination,
    ack: mode,
    receipt: undefined,
  };
  return { frame: { command: 'SUBSCRIBE', headers }, mode, prefetch };
}

function wireMode(connection: Connection, wanted: AckMode | undefined): AckMode {
  const { dialect, info } = connection;
  if (wanted === 'auto' || (!wanted && !dialect.reliable)) return 'auto';
  connection.require('acks');
  // The ledger gives the user the mode that they asked for on top of either.
  if (dialect.ackScopeIsConnection) return 'client-individual';
  return wanted === 'client' || info.version === '1.0' ? 'client' : 'client-individual';
}

export function durableHeaders(connection: Connection, durable: Durable): OutgoingHeaders | undefined {
  connection.require('durableSubscriptions');
  const rules = connection.dialect.durable;
  if (rules?.needsClientId && !durable.clientId) {
    throw invalidOption('clientId', 'of connect() is needed for durable subscriptions on this broker');
  }
  if (durable.destination.startsWith('/queue/'))
    throw invalidOption('durable', 'is for topics: a queue is durable already');
  return rules?.headers(durable);
}
