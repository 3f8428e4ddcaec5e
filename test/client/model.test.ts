import fc from 'fast-check';
import { connect } from 'stomp-actors';
import { encodeFrame, frames } from 'stomp-actors/protocol';
import { startBroker } from 'stomp-actors/testing';
import { expect, it } from 'vitest';
import { range, settle, text } from '../support/helpers.js';
import { simulatedTime } from '../support/simulation.js';

const QUEUE = '/queue/a';
const runs = { seed: Number(process.env.SEED ?? 61613), numRuns: Number(process.env.MODEL_RUNS ?? 300) };

const publish =
  (options, queue = QUEUE) =>
  (world) => {
    const body = `m${++world.sent}`;
    const buffer = Buffer.from(body);
    if (options.resend) world.resent.add(body);
    const sent = world.client.publish(queue, buffer, { ...options, signal: world.abort.signal });
    world.track(sent.then(() => buffer.fill(0) && options.confirm !== false && world.confirmed.add(body)));
  };

/** `poll()` throws the error of a subscription that the broker has ended. */
const poll = ({ subscription }) => (subscription?.state === 'closed' ? undefined : subscription?.poll());

const transact = (commits) => (world) => {
  const bodies = range(2).map(() => `m${++world.sent}`);
  const entry = { bodies, commits, resolved: false };
  world.transactions.push(entry);
  const work = async (tx) => {
    for (const body of bodies) await tx.publish(QUEUE, body);
    const message = poll(world);
    if (message && tx.ack(message) && commits) world.handled.add(message.text());
    if (!commits) throw new Error('abort');
  };
  world.track(world.client.transaction(work).then(() => (entry.resolved = true)));
};

/** Each consumer has a queue of its own, with a few messages. Every third call fails until the faults stop. */
const consume = (options) => (world) => {
  const queue = `/queue/own${++world.queues}`;
  const handle = async (given) => {
    if (world.faulty && ++world.calls % 3 === 0) throw new Error(`failed on ${queue}`);
    for (const message of [given].flat()) world.handled.add(message.text());
  };
  const made = options.size
    ? world.client.consumeBatch(queue, handle, options)
    : world.client.consume(queue, handle, options);
  world.track(made.then((consumer) => world.consumers.push({ consumer, queue })));
  for (const _ of range(4)) publish({}, queue)(world);
};

const refuse = (words) => (world) => {
  world.refusal = words;
  world.fixes.push(() => (world.refusal = undefined));
};

/** The embedded broker never cancels a subscription, so this unsubscribes behind the client's back and tells it so. */
const cancelling = (world) => (dial) => {
  const opened = (link) => {
    let id;
    world.cancel = () => {
      const cancelled = id;
      id = undefined;
      if (!cancelled || dial.signal.aborted) return;
      link.write([encodeFrame(frames.unsubscribe(cancelled))], () => {});
      queueMicrotask(() =>
        dial.received(encodeFrame(frames.error('Cancelled', '', { subscription: cancelled }))),
      );
      world.cancelled = true;
    };
    const write = (pieces, done) => {
      id = /(?:^|\0)SUBSCRIBE\n[^\0]*?\bid:(\d+)/.exec(text(Buffer.concat(pieces)))?.[1] ?? id;
      link.write(pieces, done);
    };
    dial.opened({ ...link, write });
  };
  return world.broker.transport({ ...dial, opened });
};

/** Once the faults stop, each consumer gets a new message or says why it does not. */
async function checkProgress(world, errors) {
  const { client, advance, consumers, handled } = world;
  STEPS.fix(world);
  world.faulty = false;
  // STOMP 1.0 has no heart-beats, so only TCP's keep-alive would end a silent link.
  if (world.silenced && client.info.version === '1.0') world.broker.dropConnections();
  for (const _ of range(12)) await advance(8000);
  if (client.state === 'closed') return;
  for (const { queue } of consumers) world.track(client.publish(queue, `m0${queue.slice(10)}`));
  for (const _ of range(3)) await advance(100);
  for (const { consumer, queue } of consumers) {
    const { state } = consumer;
    world.states.add(state);
    if (state === 'paused' || handled.has(`m0${queue.slice(10)}`)) continue;
    expect(['stalled', 'closed'], `${queue} is ${state}, and gets nothing`).toContain(state);
    const said = state === 'stalled' ? `prefetch window of "${queue}"` : (await consumer.closed).message;
    expect(errors.join(), `an error says why ${queue} is ${state}`).toContain(said);
  }
}

const STEPS = {
  publish: publish({}),
  resend: publish({ resend: true }),
  unconfirmed: publish({ confirm: false }),
  commit: transact(true),
  rollBack: transact(false),
  subscribe: (world) =>
    world.track(
      world.client
        .subscribe(QUEUE, { signal: world.abort.signal })
        .then((made) => (world.subscription = made)),
    ),
  consume: consume({ concurrency: 2 }),
  consumeNarrowly: consume({ prefetch: 1 }),
  consumeAndNack: consume({ onFailure: 'nack', retries: 1 }),
  consumeBatch: consume({ size: 3, onFailure: 'nack' }),
  pause: (world) => world.consumers.at(-1)?.consumer.pause(),
  resume: (world) =>
    world.consumers.findLast(({ consumer }) => consumer.state === 'paused')?.consumer.resume(),
  refuseForNow: refuse('Temporarily unavailable'),
  refuseForGood: refuse('Access denied'),
  cancel: (world) => world.cancel?.(),
  take: (world) => world.taken.push(poll(world)),
  ack(world) {
    for (const message of world.taken) if (message?.ack()) world.handled.add(message.text());
  },
  unsubscribe: (world) => world.track(world.subscription?.close()),
  abort(world) {
    world.abort.abort();
    world.abort = new AbortController();
  },
  close: (world) => world.track(world.client.close()),
  drop: ({ broker }) => broker.dropConnections(),
  garbage: ({ broker }) => broker.sendGarbage(),
  silence: (world) => (world.silenced = world.fixes.push(world.broker.goSilent())),
  holdReceipts: (world) => world.fixes.push(world.broker.holdReceipts()),
  fix: (world) => world.fixes.splice(0).map((fix) => fix()),
  turn: () => settle(2),
  soon: ({ advance }) => advance(250),
  later: ({ advance }) => advance(6000),
};
const names = [
  ...Object.keys(STEPS),
  'turn',
  'turn',
  'turn',
  'soon',
  'soon',
  'publish',
  'resend',
  'fix',
  'take',
  'drop',
];

it(`keeps the promises, and makes progress, through any sequence of calls and faults (SEED=${runs.seed})`, {
  timeout: 0,
}, async () => {
  const [visited, states] = [new Set(), new Set()];
  const property = fc.asyncProperty(
    fc.array(fc.constantFrom(...names), { maxLength: 50, size: 'max' }),
    fc.constantFrom('1.0', '1.2'),
    async (steps, version) => {
      const { clock, advance } = simulatedTime();
      const world = {};
      const refuse = ({ command }) => (command === 'SUBSCRIBE' ? world.refusal : undefined);
      await using broker = await startBroker({ clock, refuse });
      world.broker = broker;
      const inspect = ({ snapshot }) =>
        snapshot?.value && visited.add(`${snapshot.machine.id} ${JSON.stringify(snapshot.value)}`);
      const errors = [];
      const client = await connect({
        transport: cancelling(world),
        clock,
        inspect,
        versions: [version],
        reconnect: { jitter: 0 },
      });
      client.on('error', (error) => errors.push(error.message));
      let unsettled = 0;
      Object.assign(world, {
        states,
        faulty: true,
        queues: 0,
        consumers: [],
        client,
        advance,
        sent: 0,
        calls: 0,
        abort: new AbortController(),
        taken: [],
        fixes: [],
        transactions: [],
      });
      Object.assign(world, { confirmed: new Set(), resent: new Set(), handled: new Set() });
      world.track = (promise) => {
        unsettled++;
        Promise.allSettled([promise]).then(
          ([{ reason }]) => unsettled-- && reason instanceof TypeError && errors.push(`bug: ${reason.stack}`),
        );
      };
      for (const step of steps) await STEPS[step](world);
      await checkProgress(world, errors);
      STEPS.close(world);
      for (const _ of range(4)) await advance(15_000);

      expect([client.state, unsettled, broker.connections], 'every wait ends').toEqual(['closed', 0, 0]);
      expect(
        errors.filter(
          (words) => /^bug/.test(words) || (/No unsettled message/.test(words) && !world.cancelled),
        ),
        'no stray or second ack',
      ).toEqual([]);
      const sends = broker.received.filter(({ command }) => command === 'SEND').map(({ body }) => text(body));
      const once = sends.filter((body) => !world.resent.has(body));
      expect(once, 'only a resend is sent twice').toEqual([...new Set(once)]);
      expect(
        sends.filter((body) => !/^m\d+$/.test(body)),
        'a reused buffer is never sent',
      ).toEqual([]);

      STEPS.fix(world);
      await using reader = await connect({ transport: broker.transport, clock });
      const surviving = new Set(world.handled);
      for (const queue of [QUEUE, ...range(world.queues).map((n) => `/queue/own${n + 1}`)])
        await reader.consume(queue, (message) => surviving.add(message.text()), { ack: 'auto' });
      await settle();
      expect(
        [...world.confirmed].filter((body) => !surviving.has(body)),
        'confirmed means handled or kept',
      ).toEqual([]);
      for (const { bodies, commits, resolved } of world.transactions) {
        const kept = bodies.filter((body) => surviving.has(body)).length;
        expect(resolved ? [2] : commits ? [0, 2] : [0], 'a transaction is all or nothing').toContain(kept);
      }
    },
  );
  await fc.assert(property, { ...runs, timeout: 3000 });
  // Five states of the Network machine and seven of the client's, counting nested ones.
  expect([visited.size, [...states].toSorted()]).toEqual([12, ['active', 'closed', 'paused', 'stalled']]);
});
