import type { FrameHeaders, OutgoingFrame, OutgoingHeaders } from '../../protocol/frame.js';
import { checkValue, readOptions } from '../../protocol/invalid-option.js';
import type { Log } from '../../support/log.js';
import { type Rule, type Rules, word } from '../../support/option-rules.js';
import type { Hooks } from '../common/instrumentation.js';
import type { Connection } from '../connecting/connection.js';
import type { Outbox } from './outbox.js';
import { type Outgoing, SEND_RULES, type SendOptions } from './outbox-entry.js';
import { bodyOf, type Content, contentOf, type Payload } from './payload.js';
import { MESSAGE_RULES, type MessageOptions, sendFrame } from './send-frame.js';

/** The options of a publish. */
export interface PublishOptions extends MessageOptions, SendOptions {}

export const PUBLISH_RULES: Rules<PublishOptions> = { ...MESSAGE_RULES, ...SEND_RULES };

const destinationRule: Rule = (value, name) =>
  typeof value === 'object' && value
    ? 'a string: call publish(destination, body, options)'
    : word(value, name);

/** What the library adds to a publish. */
export interface Extras {
  /** Headers that override the user's. A function is called when the frame is written. */
  readonly own?: OutgoingHeaders | ((connection: Connection) => OutgoingHeaders);
  /** The headers of the received message that this one answers or copies. */
  readonly cause?: FrameHeaders;
  readonly reply?: boolean;
  readonly unsent?: Outgoing['unsent'];
}

/** Publishes a message. Any failure rejects the promise; the function never throws synchronously. */
export type Publish = (
  destination: string,
  payload: Payload,
  options: PublishOptions,
  extras?: Extras,
) => Promise<void>;

class OutgoingMessage implements Outgoing {
  readonly command = 'SEND';
  readonly destination: string;
  readonly size: number;
  readonly answersMessage: boolean;
  readonly resendsOnSecond: boolean;
  readonly unsent: Outgoing['unsent'];
  readonly #content: Content;
  readonly #own: Extras['own'];

  constructor(destination: string, content: Content, options: SendOptions, extras: Extras | undefined) {
    this.destination = destination;
    this.size = bodyOf(content).length;
    this.#content = content;
    this.#own = extras?.own;
    this.unsent = extras?.unsent;
    this.answersMessage = !!extras?.cause;
    this.resendsOnSecond =
      this.answersMessage && !(extras?.reply && (options.resend === false || options.confirm === false));
  }

  frame(connection: Connection, options: MessageOptions): OutgoingFrame {
    return sendFrame(
      connection,
      this.destination,
      this.#content,
      options,
      headersFrom(this.#own, connection),
    );
  }
}

export function publisher(outbox: Outbox, log: Log, hooks: Hooks | undefined): Publish {
  function sendTraced(
    hooks: Hooks,
    destination: string,
    content: Content,
    options: PublishOptions,
    extras: Extras = {},
  ): Promise<void> {
    return hooks.send(destination, options, extras, async (added) => {
      const own: Extras['own'] = (connection) => ({ ...added, ...headersFrom(extras.own, connection) });
      return outbox.send(new OutgoingMessage(destination, content, options, { ...extras, own }), options);
    });
  }

  // Not an async function: an unconfirmed publish then costs no promise of its own.
  return (destination, payload, given, extras) => {
    try {
      checkValue(destination, destinationRule, 'destination');
      const options = readOptions(given, PUBLISH_RULES);
      const content = contentOf(payload);
      log.api?.({ destination, size: bodyOf(content).length }, 'publish');
      if (hooks) return sendTraced(hooks, destination, content, options, extras);
      return outbox.send(new OutgoingMessage(destination, content, options, extras), options);
    } catch (error) {
      return Promise.reject(error);
    }
  };
}

function headersFrom(own: Extras['own'], connection: Connection): OutgoingHeaders | undefined {
  return typeof own === 'function' ? own(connection) : own;
}
