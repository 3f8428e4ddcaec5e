import { bodyBytes } from '../../protocol/encoder.js';
import type { Body, OutgoingHeaders } from '../../protocol/frame.js';
import { checkOptions, checkValue } from '../../protocol/invalid-option.js';
import type { Log } from '../../support/log.js';
import { type Rules, word } from '../../support/option-rules.js';
import type { Connection } from '../connecting/connection.js';
import { type Outbox, SEND_RULES, type SendOptions } from './outbox.js';
import { MESSAGE_RULES, type MessageOptions, sendFrame } from './send-frame.js';

/** The options of a publish. */
export interface PublishOptions extends MessageOptions, SendOptions {}

export const PUBLISH_RULES: Rules<PublishOptions> = { ...MESSAGE_RULES, ...SEND_RULES };

/** `own` are the library's headers, which win over the user's. It rejects, and never throws. */
export type Publish = (
  destination: string,
  body: Body,
  options: PublishOptions,
  own?: OutgoingHeaders | ((connection: Connection) => OutgoingHeaders),
) => Promise<void>;

export function publisher(outbox: Outbox, log: Log): Publish {
  // Not an async function: an unconfirmed publish then costs no promise of its own.
  return (destination, body, options, own) => {
    try {
      checkValue(destination, word, 'destination');
      checkOptions(options, PUBLISH_RULES);
      const size = typeof body === 'string' ? body.length : bodyBytes(body).length;
      log.api?.({ destination, size }, 'publish');
      return outbox.send(
        { command: 'SEND', destination },
        (connection, given) =>
          sendFrame(connection, destination, body, given, typeof own === 'function' ? own(connection) : own),
        size,
        options,
      );
    } catch (error) {
      return Promise.reject(error);
    }
  };
}
