const { connect } = require('stomp-actors');
const { startBroker } = require('stomp-actors/testing');

it.each([
  ['WebSocket', 'real', (broker) => ({ url: broker.webSocketUrl })],
  ['memory', 'real', ({ transport }) => ({ transport })],
  ['memory', 'fake', ({ transport }) => ({ transport })],
])('makes a round trip through %s with %s timers', async (_way, timers, route) => {
  const broker = await startBroker();
  if (timers === 'fake') jest.useFakeTimers();
  const client = await connect(route(broker));
  await client.consume('/queue/in', (message) => client.publish('/queue/out', message.body));
  const subscription = await client.subscribe('/queue/out');
  await client.publish('/queue/in', 'żółć');
  expect((await subscription.receive()).text()).toBe('żółć');
  await client.close();
  await broker.close();
  jest.useRealTimers();
});
