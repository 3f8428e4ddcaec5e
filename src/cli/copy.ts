// Decides where one message is to go, and what its copy is made of.

import { type DeadLetterRules, isPrivate, isTopic } from '../brokers/dead-letters.js';
import { dialectOf } from '../brokers/dialects.js';
import { WIRES } from '../brokers/wire.js';
import { type ConnectionInfo, headerValues, type Message, type PublishOptions } from '../index.js';

const ORIGIN = 'x-original-destination';
const OUR_MARKS = /^x-(original-destination|error|requeue-count)$/;
/** A broker may repeat these on a delivery. `publish()` leaves them out only if they are single strings. */
const OF_DELIVERY = /^(message-id|subscription|ack|redelivered|destination|content-length|persistent)$/;

export function originOf({ headers }: Message, rules: DeadLetterRules): string | undefined {
  return headers[ORIGIN] || rules.origin?.(headers);
}

/** Why a message cannot go back to this origin, if it cannot. */
export function whyNotBack(origin: string): string | undefined {
  if (isTopic(origin)) return 'came from a topic, whose other subscribers would get them again';
  return isPrivate(origin) ? 'came from a temporary queue' : undefined;
}

/** The options that publish a copy, or why there can be no whole copy. */
export function copyOptions(
  message: Message,
  info: ConnectionInfo,
  rules: DeadLetterRules,
  goesBack: boolean,
): PublishOptions | string {
  const wire = WIRES[info.broker];
  const type = dialectOf(wire).messages.typeOf?.({ command: 'MESSAGE', ...message });
  if (type === 'unknown') return 'may be JMS maps or objects, which STOMP cannot copy';
  if (type === 'bytes' && wire.webSocketTextOnly && /^(ws|http)/.test(info.url))
    return 'are bytes, which this broker changes over WebSocket: use stomp://';

  const headers: Record<string, string | string[] | undefined> = Object.create(null);
  for (const name of Object.keys(message.headers)) {
    if (goesBack && (OUR_MARKS.test(name) || rules.marks?.test(name))) continue;
    const values = headerValues(message, name);
    headers[name] = values.length > 1 && !OF_DELIVERY.test(name) ? values : values[0];
  }
  // A copy does not keep every broker's own mark, and must still be able to go back later.
  const origin = originOf(message, rules);
  if (!goesBack && origin !== message.destination) headers[ORIGIN] = origin;
  return { headers, messageType: type };
}
