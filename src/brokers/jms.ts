import type { Frame, FrameHeaders } from '../protocol/frame.js';
import type { MessageRules } from './dialect.js';

const DELIVERY_HEADERS =
  /^(timestamp|ingress-timestamp|JMSXUserID|JMSXDeliveryCount|original-destination|scheduledJobId|amq-msg-type|NATIVE_MESSAGE_ID|(__HDR|JMS_AMQP)_.*|_+AMQ_(?!GROUP_|LVQ_NAME|DUPL_ID|SCHED_).*)$/;

const INSTRUCTIONS = /^(_AMQ_(DUPL_ID|SCHED_DELIVERY)|AMQ_SCHEDULED_(DELAY|PERIOD|REPEAT|CRON))$/;

/** Artemis shows `JMSXGroupID` under the second name. */
export const groupOf = (message: FrameHeaders): string | undefined =>
  message.JMSXGroupID ?? message._AMQ_GROUP_ID;

/** What ActiveMQ Classic and Artemis have in common. */
export const jmsMessages: MessageRules = {
  priority: true,
  jmsTypes: true,
  ttl: (milliseconds) => ({ expires: Date.now() + milliseconds }),
  delay: (milliseconds) => ({ AMQ_SCHEDULED_DELAY: milliseconds }),
  describesDelivery: (name, value) => (name === 'expires' ? value === '0' : DELIVERY_HEADERS.test(name)),
  bearsMark: ({ 'message-id': id, timestamp, priority }) =>
    `${id}`.startsWith('ID:') || (typeof timestamp === 'string' && typeof priority === 'string'),
  keptOnRequeue: ['expires', 'destination-type'],
  isInstruction(name, message) {
    if (name === 'expires') return message[name] !== '0';
    // From one bare queue name to another, ANYCAST is all that keeps Artemis from dropping the message.
    if (name === 'destination-type') return message[name] !== 'ANYCAST' || message.destination?.[0] === '/';
    return INSTRUCTIONS.test(name);
  },
};

/** Both brokers show a map or an object as text that is empty or begins with a NUL. Only STOMP sets a content type. */
export function textOrUnknown({ headers, body }: Frame): 'text' | 'unknown' {
  return !body[0] && !headers['content-type'] ? 'unknown' : 'text';
}
