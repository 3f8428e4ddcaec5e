import type { MessageRules } from './dialect.js';

/** What ActiveMQ Classic and Artemis have in common. */
export const jmsMessages: MessageRules = {
  priority: true,
  jmsTypes: true,
  ttl: (milliseconds) => ({ expires: Date.now() + milliseconds }),
  delay: (milliseconds) => ({ AMQ_SCHEDULED_DELAY: milliseconds }),
  deliveryHeaders:
    /^(expires|timestamp|JMSXUserID|original-destination|destination-type|scheduledJobId|_*AMQ_.*)$/,
};
