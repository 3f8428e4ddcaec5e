import type { Frame } from '../protocol/frame.js';
import type { MessageRules } from './dialect.js';

const DELIVERY_HEADERS =
  /^(timestamp|ingress-timestamp|JMSXUserID|JMSXDeliveryCount|original-destination|scheduledJobId|amq-msg-type|NATIVE_MESSAGE_ID|(__HDR|JMS_AMQP)_.*|_+AMQ_(?!GROUP_|LVQ_NAME|DUPL_ID|SCHED_).*)$/;

const INSTRUCTIONS = [
  '_AMQ_DUPL_ID',
  '_AMQ_SCHED_DELIVERY',
  ...['DELAY', 'PERIOD', 'REPEAT', 'CRON'].map((name) => `AMQ_SCHEDULED_${name}`),
];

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
  instructions({ expires, destination = '', 'destination-type': type }) {
    const names = expires === undefined || expires === '0' ? INSTRUCTIONS : [...INSTRUCTIONS, 'expires'];
    // From one bare queue name to another, this is all that keeps Artemis from dropping the message.
    const kept = type === undefined || (type === 'ANYCAST' && !destination.startsWith('/'));
    return kept ? names : [...names, 'destination-type'];
  },
};

/** Both brokers show a map or an object as text that is empty or begins with a NUL. Only STOMP sets a content type. */
export function textOrUnknown({ headers, body }: Frame): 'text' | 'unknown' {
  return !body[0] && !headers['content-type'] ? 'unknown' : 'text';
}
