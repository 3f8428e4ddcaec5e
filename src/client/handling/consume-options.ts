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
   * A header's name, or a function that returns a message's key. Messages with the same key are handled one
   * at a time, in order. A message that is waiting for an earlier one does not count against `concurrency`. A
   * message without a key does not wait for any other.
   */
  orderBy?: string | ((message: Message) => unknown);
  /** How many more times a handler is called after it throws. Default 0. */
  retries?: number;
  /** The delays between retries, and before a redelivered message is NACKed again. */
  backoff?: BackoffOptions;
  /**
   * What happens to a message when its last attempt has failed. That failure is also emitted as an `error`
   * event. The default, `hold`, leaves the message unacknowledged so that the broker keeps it. `nack` sends a
   * NACK, `reject` leaves the message to the broker's own dead-lettering, `discard` acknowledges it, and
   * `disconnect` drains and closes the client.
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
  /**
   * The maximum number of messages in a batch. Default 100. The default `prefetch` has room for two batches
   * for each concurrent handler.
   */
  size?: number;
  /** Milliseconds to wait for a batch to fill, from the arrival of its first message. Default 50. */
  wait?: number;
}

export const BATCH_RULES: Rules<Checked<BatchOptions>> = {
  ...HANDLER_RULES,
  size: whole(1),
  wait: atLeast(0),
};

/** Turns a consumer's options into the spec of its subscription. `size` is set only for `consumeBatch()`. */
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
  // One cumulative ACK for each batch is possible only if no earlier message can still be unsettled, because
  // the ACK would cover that message too. An earlier message can be unsettled if it is held, if its NACK is
  // delayed, if it is in a concurrent batch, or if a schema has removed it from this batch.
  const mayHold =
    onFailure === 'hold' || onFailure === 'nack' || typeof onFailure === 'object' || !!options.schema;
  const batch = size === undefined ? undefined : { size, cumulative: !mayHold && concurrency === 1 };
  return { ...options, destination, needs, batch, cumulative: false };
}
