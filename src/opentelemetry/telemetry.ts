import {
  type Attributes,
  type Context,
  context,
  createContextKey,
  defaultTextMapGetter,
  defaultTextMapSetter,
  type MeterProvider,
  metrics,
  propagation,
  ROOT_CONTEXT,
  type Span,
  SpanKind,
  type Link as SpanLink,
  SpanStatusCode,
  type TextMapPropagator,
  type TracerProvider,
  trace,
} from '@opentelemetry/api';
import type { Instrumentation, ReceiveOperation, SendOperation } from '../client/common/instrumentation.js';
import type { FrameHeaders, OutgoingHeaders, WritableHeaders } from '../protocol/frame.js';
import { checkOptions } from '../protocol/invalid-option.js';
import { isPromise } from '../support/guarded.js';
import { having, type Rules } from '../support/option-rules.js';
import { errorType, labelsOf, messageAttributes } from './attributes.js';
import { type Instruments, instrumentsOf } from './metrics.js';

/** The options of {@link telemetry}. Each defaults to the one that is registered globally. */
export interface TelemetryOptions {
  /** Where spans go. */
  tracerProvider?: TracerProvider;
  /** Where metrics go. */
  meterProvider?: MeterProvider;
  /** How context travels in headers. The SDKs register one for `traceparent`, `tracestate` and `baggage`. */
  propagator?: TextMapPropagator;
}

const TELEMETRY_RULES: Rules<TelemetryOptions> = {
  tracerProvider: having('getTracer', 'a TracerProvider'),
  meterProvider: having('getMeter', 'a MeterProvider'),
  propagator: having('inject', 'a TextMapPropagator'),
};

const SCOPE = 'stomp-actors';

/** In the context of a handler: the headers of its message. */
const HANDLING = createContextKey('stomp-actors message');

/** Spans, metrics and context propagation, for the `instrumentation` option. Clients may share one. */
export function telemetry(options: TelemetryOptions = {}): Instrumentation {
  checkOptions(options, TELEMETRY_RULES);
  const { propagator = propagation } = options;
  const tracer = (options.tracerProvider ?? trace).getTracer(SCOPE);
  /** The context of each message that has been handed over: that of its latest try, or else its sender's. */
  const contexts = new WeakMap<FrameHeaders, Context>();
  let metering: { provider: MeterProvider; instruments: Instruments } | undefined;

  /** Unlike a tracer, a meter stays idle for good if it is made before the SDK starts. */
  function instruments(): Instruments {
    const provider = options.meterProvider ?? metrics.getMeterProvider();
    if (metering?.provider !== provider)
      metering = { provider, instruments: instrumentsOf(provider.getMeter(SCOPE)) };
    return metering.instruments;
  }

  const extract = (headers: OutgoingHeaders): Context =>
    propagator.extract(ROOT_CONTEXT, headers, defaultTextMapGetter);

  function parentOf({ cause, headers }: SendOperation): Context {
    const active = context.active();
    if (cause) return active.getValue(HANDLING) === cause ? active : (contexts.get(cause) ?? extract(cause));
    if (!headers || trace.getSpan(active)) return active;
    // With no span of its own, a program may be passing on the headers of a message.
    return propagator.extract(active, headers, defaultTextMapGetter);
  }

  /** Starts the span of messages that are handed over, and returns it with the context to work in. */
  function arrive(
    name: 'process' | 'receive',
    operation: ReceiveOperation,
  ): { span: Span; inSpan: Context; attributes: Attributes } {
    const { messages, taker, destination } = operation;
    const { spanName, attributes } = labelsOf(name, operation, taker === 'request');
    const links: SpanLink[] = [];
    let sender = ROOT_CONTEXT;
    let unseen = 0;
    for (const headers of messages) {
      sender = extract(headers);
      const spanContext = trace.getSpanContext(sender);
      if (spanContext) links.push({ context: spanContext, attributes: messageAttributes(headers) });
      if (!contexts.has(headers)) unseen++;
      contexts.set(headers, sender);
    }
    if (unseen > 0) instruments().consumed.add(unseen, attributes);

    const single = taker === 'consumeBatch' ? undefined : messages[0];
    const parent =
      taker === 'request' && trace.getSpan(context.active())
        ? context.active()
        : single
          ? sender
          : ROOT_CONTEXT;
    const span = tracer.startSpan(
      spanName,
      {
        kind: name === 'process' ? SpanKind.CONSUMER : SpanKind.CLIENT,
        links,
        attributes: {
          ...attributes,
          ...destinationAttributes(destination, attributes),
          ...(single ? messageAttributes(single) : { 'messaging.batch.message_count': messages.length }),
        },
      },
      parent,
    );
    const inSpan = trace.setSpan(parent, span).setValue(HANDLING, single);
    if (single) contexts.set(single, inSpan);
    return { span, inSpan, attributes };
  }

  return {
    send(operation, send) {
      const { spanName, attributes } = labelsOf('send', operation, operation.reply);
      const parent = parentOf(operation);
      // The caller's own `traceparent` is replaced, so only a link can keep its trace.
      const given = operation.headers && trace.getSpanContext(extract(operation.headers));
      const replaced = given && given.spanId !== trace.getSpanContext(parent)?.spanId;
      const span = tracer.startSpan(
        spanName,
        {
          kind: SpanKind.PRODUCER,
          links: replaced ? [{ context: given }] : [],
          attributes: {
            ...attributes,
            ...destinationAttributes(operation.destination, attributes),
            'messaging.message.conversation_id': (operation.reply ? operation.cause : operation.headers)?.[
              'correlation-id'
            ]?.toString(),
          },
        },
        parent,
      );
      const headers: WritableHeaders = {};
      propagator.inject(trace.setSpan(parent, span), headers, defaultTextMapSetter);
      // One that was passed on belongs to the `traceparent` that this replaces.
      if (headers.traceparent) headers.tracestate ??= undefined;
      return timed(
        span,
        () => send(headers),
        (seconds, failure) => {
          const { sent, operationDuration } = instruments();
          sent.add(1, { ...attributes, ...failure });
          operationDuration.record(seconds, { ...attributes, ...failure });
        },
      ) as Promise<void>;
    },

    process(operation, handle) {
      const { span, inSpan, attributes } = arrive('process', operation);
      return timed(
        span,
        () => context.with(inSpan, handle),
        (seconds, failure) => instruments().processDuration.record(seconds, { ...attributes, ...failure }),
      );
    },

    received: (operation) => arrive('receive', operation).span.end(),
  };
}

/** A span names even a destination that the metrics leave out. */
function destinationAttributes(destination: string, ofMetrics: Attributes): Attributes | undefined {
  if (ofMetrics['messaging.destination.name']) return undefined;
  return { 'messaging.destination.name': destination, 'messaging.destination.temporary': true };
}

/** Ends the span when the work is over, and passes its outcome on. Work that makes no promise gets none. */
function timed(
  span: Span,
  work: () => unknown,
  record: (seconds: number, failure?: Attributes) => void,
): unknown {
  const started = performance.now();
  const end = (failure?: Attributes): void => {
    if (failure) span.setAttributes(failure).setStatus({ code: SpanStatusCode.ERROR });
    span.end();
    record((performance.now() - started) / 1000, failure);
  };
  const fail = (error: unknown): never => {
    end({ 'error.type': errorType(error) });
    throw error;
  };
  let outcome: unknown;
  try {
    outcome = work();
  } catch (error) {
    fail(error);
  }
  if (isPromise(outcome)) return Promise.resolve(outcome).then(() => end(), fail);
  return end();
}
