import type { Counter, Histogram, Meter } from '@opentelemetry/api';

/** The four messaging metrics of the semantic conventions. */
export interface Instruments {
  readonly sent: Counter;
  readonly consumed: Counter;
  readonly operationDuration: Histogram;
  readonly processDuration: Histogram;
}

const SECONDS = {
  unit: 's',
  advice: {
    explicitBucketBoundaries: [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10],
  },
};

export function instrumentsOf(meter: Meter): Instruments {
  const unit = '{message}';
  return {
    sent: meter.createCounter('messaging.client.sent.messages', {
      unit,
      description: 'Messages that the client tried to send',
    }),
    consumed: meter.createCounter('messaging.client.consumed.messages', {
      unit,
      description: 'Messages that were handed to the program',
    }),
    operationDuration: meter.createHistogram('messaging.client.operation.duration', {
      ...SECONDS,
      description: 'Time from a publish to its outcome',
    }),
    processDuration: meter.createHistogram('messaging.process.duration', {
      ...SECONDS,
      description: 'Time in a handler',
    }),
  };
}
