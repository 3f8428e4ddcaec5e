import type { Dialect } from './dialect.js';
import { plain } from './plain.js';

/** What ActiveMQ Classic and Artemis have in common. */
export const jms: Dialect = {
  ...plain,
  selectors: true,
  priority: true,
  jmsTypes: true,
  ttl: (milliseconds) => ({ expires: Date.now() + milliseconds }),
  delay: (milliseconds) => ({ AMQ_SCHEDULED_DELAY: milliseconds }),
  deliveryHeaders:
    /^(expires|timestamp|JMSXUserID|original-destination|destination-type|scheduledJobId|_*AMQ_.*)$/,
};
