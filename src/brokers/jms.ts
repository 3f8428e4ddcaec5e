import type { Frame } from '../protocol/frame.js';
import type { MessageRules } from './dialect.js';

/** What ActiveMQ Classic and Artemis have in common. */
export const jmsMessages: MessageRules = {
  priority: true,
  jmsTypes: true,
  ttl: (milliseconds) => ({ expires: Date.now() + milliseconds }),
  delay: (milliseconds) => ({ AMQ_SCHEDULED_DELAY: milliseconds }),
  deliveryHeaders:
    /^(expires|timestamp|ingress-timestamp|JMSXUserID|JMSXDeliveryCount|original-destination|scheduledJobId|amq-msg-type|NATIVE_MESSAGE_ID|(__HDR|JMS_AMQP)_.*|_+AMQ_(?!GROUP_).*)$/,
  keptOnRequeue: ['expires', 'destination-type'],
  instructions: [
    'destination-type',
    ...['DELAY', 'PERIOD', 'REPEAT', 'CRON'].map((name) => `AMQ_SCHEDULED_${name}`),
  ],
};

/** Both brokers show a map or an object as text that is empty or begins with a NUL. Only STOMP sets a content type. */
export function textOrUnknown({ headers, body }: Frame): 'text' | 'unknown' {
  return !body[0] && !headers['content-type'] ? 'unknown' : 'text';
}
