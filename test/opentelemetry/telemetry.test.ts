import { AsyncLocalStorage } from 'node:async_hooks';
import { SpanKind, SpanStatusCode } from '@opentelemetry/api';
import { telemetry } from 'stomp-actors/opentelemetry';
import { expect, it } from 'vitest';
import { collector, testBroker, testClient } from '../support/helpers.js';
import { activeTrace, IN_TRACE, inTrace, TRACE_ID, testTelemetry } from '../support/tracing.js';

const [A, B] = ['/queue/a', '/queue/b'];

async function start() {
  const [broker, traced] = [await testBroker(), testTelemetry()];
  const client = await testClient({
    url: broker.url,
    login: 'app',
    passcode: 'SECRET',
    instrumentation: traced.instrumentation,
  });
  return { broker, client, ...traced };
}

it('names and labels its spans and the four metrics by the conventions', async () => {
  const { broker, client, spans, metrics } = await start();
  const seen = collector();
  await client.publish(A, 'x', { headers: { 'correlation-id': 'c' } });
  await client.consume(A, seen.push);
  const [message] = await seen.count(1);
  const labels = (name) => ({
    'messaging.system': 'stomp',
    'messaging.operation.name': name,
    'messaging.operation.type': name,
    'messaging.destination.name': A,
    'server.address': '127.0.0.1',
    'server.port': Number(new URL(broker.url).port),
  });
  const ids = { 'messaging.message.conversation_id': 'c' };
  expect(spans().map(({ name, kind, attributes }) => [name, kind, attributes])).toEqual([
    [`send ${A}`, SpanKind.PRODUCER, { ...labels('send'), ...ids }],
    [
      `process ${A}`,
      SpanKind.CONSUMER,
      { ...labels('process'), ...ids, 'messaging.message.id': message.headers['message-id'] },
    ],
  ]);
  expect(
    (await metrics()).map(({ descriptor, dataPoints: [{ value, attributes }] }) => [
      descriptor.name,
      value.count ?? value,
      attributes,
    ]),
  ).toEqual([
    ['messaging.client.sent.messages', 1, labels('send')],
    ['messaging.client.consumed.messages', 1, labels('process')],
    ['messaging.client.operation.duration', 1, labels('send')],
    ['messaging.process.duration', 1, labels('process')],
  ]);
});

it('keeps retries and the dead letter in the trace, counts the message once, and records no text', async () => {
  const { client, spans, paths, metrics } = await start();
  const seen = collector();
  await inTrace(() => client.publish(A, 'SECRET'));
  await client.consume(A, (message) => message.json(), {
    retries: 1,
    backoff: { initialDelay: 1 },
    onFailure: { deadLetter: B },
  });
  await client.consume(B, () => seen.push(activeTrace()));
  expect(await seen.count(1)).toEqual([IN_TRACE]);
  await client.close();
  expect(paths(`process ${B}`)).toEqual([`send ${A} > process ${A} > send ${B} > process ${B}`]);
  const failed = { status: { code: SpanStatusCode.ERROR }, attributes: { 'error.type': 'SyntaxError' } };
  expect(spans().filter(({ name }) => name === `process ${A}`)).toMatchObject([failed, failed]);
  expect((await metrics())[1].dataPoints.map(({ value }) => value)).toEqual([1, 1]);
  expect(
    JSON.stringify(spans().map(({ name, attributes, status, events }) => [name, attributes, status, events])),
  ).not.toContain('SECRET');
});

it('keeps a reply from a subscription, and a send in a transaction, in the trace', async () => {
  const { client, spans, paths } = await start();
  const requests = await client.subscribe(A);
  const answered = inTrace(() => client.request(A, ''));
  await (await requests.receive()).reply('');
  await answered;
  await inTrace(() => client.transaction((tx) => tx.publish(B, '')));
  await client.close();
  expect([paths('send'), paths(`send ${B}`)]).toEqual([[`send ${A} > receive ${A} > send`], [`send ${B}`]]);
  expect(spans().map((span) => span.spanContext().traceId)).toEqual(Array(5).fill(TRACE_ID));
});

it('links a batch to each of its messages', async () => {
  const { client, spans } = await start();
  const seen = collector();
  for (const body of 'xyz') await client.publish(A, body);
  await client.consumeBatch(A, seen.push, { size: 3 });
  await seen.count(1);
  await client.close();
  const [batch, ...sends] = spans().toReversed();
  expect(batch.links.map(({ context }) => context.spanId).reverse()).toEqual(
    sends.map((span) => span.spanContext().spanId),
  );
  expect([batch.parentSpanContext, batch.attributes['messaging.batch.message_count']]).toEqual([
    undefined,
    3,
  ]);
});

it('runs a handler outside the async context of connect()', async () => {
  const [storage, seen] = [new AsyncLocalStorage(), collector()];
  const { broker } = await storage.run('of connect', () =>
    inTrace(async () => {
      const started = await start();
      await started.client.consume(A, () => seen.push([storage.getStore(), activeTrace()]));
      return started;
    }),
  );
  await (await testClient({ url: broker.url })).publish(A, '');
  expect(await seen.count(1)).toEqual([
    [undefined, [expect.not.stringContaining(TRACE_ID), undefined, undefined]],
  ]);
});

it('marks a failed send, and passes its error on', async () => {
  const { client, spans } = await start();
  await expect(client.publish(A, '', { priority: 1 })).rejects.toMatchObject({ code: 'UNSUPPORTED' });
  expect(spans()[0].attributes['error.type']).toBe('UNSUPPORTED');
});

it('works with no tracer registered', async () => {
  const client = await testClient({ url: (await testBroker()).url, instrumentation: telemetry() });
  await client.consume(A, (request) => request.reply('pong'));
  expect((await client.request(A, 'ping')).text()).toBe('pong');
});

it("links a send to the caller's own traceparent, which an active span replaces", async () => {
  const { client, spans } = await start();
  const headers = { traceparent: `00-${'12'.repeat(16)}-${'34'.repeat(8)}-01` };
  await inTrace(() => client.publish(A, 'x', { headers }));
  await client.publish(A, 'x', { headers });
  const traces = spans().map((span) => [span.spanContext(), ...span.links.map(({ context }) => context)]);
  expect(traces).toMatchObject([
    [{ traceId: TRACE_ID }, { traceId: '12'.repeat(16) }],
    [{ traceId: '12'.repeat(16) }],
  ]);
});
