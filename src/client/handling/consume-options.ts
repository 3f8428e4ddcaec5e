import { invalidOption } from '../../protocol/invalid-option.js';
import { BACKOFF_RULES, type BackoffOptions } from '../../support/backoff.js';
import {
  atLeast,
  callback,
  either,
  memberProblem,
  object,
  oneOf,
  type Rule,
  type Rules,
  shape,
  whole,
  word,
} from '../../support/option-rules.js';
import {
  SUBSCRIBE_RULES,
  type SubscribeOptions,
  type SubscriptionSpec,
} from '../subscribing/subscribe-frame.js';
import type { Message } from './message.js';
import { type Checked, SCHEMA_RULES } from './schema.js';

/** Works on one message. Returning, or resolving, acknowledges it. */
export type Handler = (message: Message) => unknown;

/** The options of `consume()`. */
export interface ConsumeOptions extends SubscribeOptions {
  /** Handlers that may run at once. Default 1, which keeps the order. */
  concurrency?: number;
  /**
   * A header's name, or a function that gives a message's key. Messages with one key are handled one at a time, in
   * order. Those that wait for their key take none of the `concurrency`, and one without a key waits for none.
   */
  orderBy?: string | ((message: Message) => unknown);
  /** Further calls of a handler that throws. Default 0. */
  retries?: number;
  /** The delays between those calls, and before a message is NACKed again. */
  backoff?: BackoffOptions;
  /**
   * What becomes of a message after its last failure, which is also an `error` event. The default,
   * `hold`, leaves it unacknowledged so that the broker keeps it. `reject` leaves it to the broker's own
   * dead-lettering, `discard` acknowledges it, and `disconnect` drains and closes the client.
   */
  onFailure?:
    | 'hold'
    | 'nack'
    | 'reject'
    | 'discard'
    | 'disconnect'
    | {
        /** The destination that gets a copy. */
        deadLetter: string;
      };
}

const deadLetterPolicy: Rule = (value, name) => {
  if (object(value, name)) return '{ deadLetter }';
  const policy = value as { deadLetter?: string };
  return memberProblem(policy, { deadLetter: word }, `${name}.`) || (!policy.deadLetter && '{ deadLetter }');
};

const HANDLER_RULES: Rules<Checked<Omit<ConsumeOptions, 'orderBy'>>> = {
  ...SUBSCRIBE_RULES,
  ...SCHEMA_RULES,
  concurrency: whole(1),
  retries: whole(0),
  backoff: shape(BACKOFF_RULES),
  onFailure: either(oneOf('hold', 'nack', 'reject', 'discard', 'disconnect'), deadLetterPolicy),
};

export const CONSUME_RULES: Rules<Checked<ConsumeOptions>> = {
  ...HANDLER_RULES,
  orderBy: either(word, callback),
};

/** Works on a batch. Returning, or resolving, acknowledges all of it. */
export type BatchHandler = (messages: Message[]) => unknown;

/** The options of `consumeBatch()`. Retries and `onFailure` apply to the whole batch. */
export interface BatchOptions extends Omit<ConsumeOptions, 'orderBy'> {
  /** The most messages in a batch. Default 100. The default `prefetch` holds two batches for each handler. */
  size?: number;
  /** How long after its first message a batch is handed over, if it is not full. Default 50. */
  wait?: number;
}

export const BATCH_RULES: Rules<Checked<BatchOptions>> = {
  ...HANDLER_RULES,
  size: whole(1),
  wait: atLeast(0),
};

/** What a consumer asks of the broker. `size` is that of its batches. */
export function consumerSpec(
  destination: string,
  options: Checked<ConsumeOptions>,
  size?: number,
): Omit<SubscriptionSpec, 'id' | 'clientId'> {
  const { ack, onFailure = 'hold', concurrency = 1 } = options;
  const needs =
    options.onFailure === 'hold'
      ? 'acks'
      : onFailure === 'nack' || onFailure === 'reject'
        ? onFailure
        : undefined;
  if (needs && ack === 'auto') throw invalidOption('onFailure', `cannot be "${onFailure}" with ack "auto"`);
  // A cumulative ACK cannot pass a message that is unfinished. That may be one that is held, that waits for its NACK,
  // that is in another batch, or that a schema has taken out of this one.
  const mayHold =
    onFailure === 'hold' || onFailure === 'nack' || typeof onFailure === 'object' || !!options.schema;
  const batch = size === undefined ? undefined : { size, cumulative: !mayHold && concurrency === 1 };
  return { ...options, destination, needs, batch, cumulative: false };
}
