import { context, propagation, ROOT_CONTEXT, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import {
  CompositePropagator,
  TraceState,
  W3CBaggagePropagator,
  W3CTraceContextPropagator,
} from '@opentelemetry/core';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';
import { telemetry } from 'stomp-actors/opentelemetry';

context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
propagation.setGlobalPropagator(
  new CompositePropagator({ propagators: [new W3CTraceContextPropagator(), new W3CBaggagePropagator()] }),
);

export const TRACE_ID = 'ab'.repeat(16);

/** Runs `work` as if for a request that came with a trace state and baggage. */
export function inTrace(work) {
  const caller = {
    traceId: TRACE_ID,
    spanId: 'cd'.repeat(8),
    traceFlags: 1,
    traceState: new TraceState('a=b:c'),
  };
  const baggage = propagation.createBaggage({ tenant: { value: 'é 1' } });
  return context.with(propagation.setBaggage(trace.setSpanContext(ROOT_CONTEXT, caller), baggage), work);
}

export function activeTrace() {
  const { traceId, traceState } = trace.getActiveSpan().spanContext();
  return [traceId, traceState?.serialize(), propagation.getActiveBaggage()?.getEntry('tenant').value];
}

export const IN_TRACE = [TRACE_ID, 'a=b:c', 'é 1'];

/** The real SDK, with what it exports kept in memory. */
export function testTelemetry() {
  const exporter = new InMemorySpanExporter();
  const reader = new (class extends MetricReader {})();
  const tracerProvider = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
  const spans = () => exporter.getFinishedSpans();
  const parentOf = (span) =>
    spans().find((other) => other.spanContext().spanId === span.parentSpanContext?.spanId);
  return {
    instrumentation: telemetry({ tracerProvider, meterProvider: new MeterProvider({ readers: [reader] }) }),
    spans,
    /** The names from the root to each span that has this name. */
    paths(name) {
      const path = (span) => (span ? [...path(parentOf(span)), span.name] : []);
      return spans().flatMap((span) => (span.name === name ? path(span).join(' > ') : []));
    },
    metrics: async () => (await reader.collect()).resourceMetrics.scopeMetrics[0].metrics,
  };
}
