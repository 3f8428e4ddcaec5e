import { expect, it, onTestFinished } from 'vitest';
import { startChromium } from '../support/chromium.js';
import { testBroker } from '../support/helpers.js';
import { bundle } from '../support/package.js';

const PAGE = `
import { InMemorySpanExporter, SimpleSpanProcessor, WebTracerProvider } from '@opentelemetry/sdk-trace-web';
import { connect } from 'stomp-actors';
import { telemetry } from 'stomp-actors/opentelemetry';

const exporter = new InMemorySpanExporter();
new WebTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();
window.run = async (url) => {
  const client = await connect(url, { instrumentation: telemetry() });
  await client.consume('/queue/a', (message) => client.publish('/queue/b', message.json()));
  await client.publish('/queue/a', { id: 1 });
  await new Promise((arrived) => client.consume('/queue/b', arrived));
  await client.close();
  return exporter.getFinishedSpans().map((span) => [span.name, span.spanContext().traceId]);
};`;

it('makes one trace from producer through worker to consumer in Chromium', async () => {
  const [broker, { outputFiles }] = [
    await testBroker(),
    await bundle(PAGE, process.cwd(), { tsconfigRaw: '{}' }),
  ];
  const chromium = await startChromium((url) =>
    url === '/app.js' ? outputFiles[0].text : '<script type="module" src="/app.js"></script>',
  );
  onTestFinished(() => chromium.stop());
  const spans = await (await chromium.visit()).evaluate((url) => window.run(url), broker.webSocketUrl);
  const names = ['process /queue/a', 'process /queue/b', 'send /queue/a', 'send /queue/b'];
  expect(spans.toSorted()).toEqual(names.map((name) => [name, spans[0][1]]));
});
