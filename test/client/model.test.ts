import fc from 'fast-check';
import { connect } from 'stomp-actors';
import { startBroker } from 'stomp-actors/testing';
import { expect, it } from 'vitest';
import { range, settle, text } from '../support/helpers.js';
import { simulatedTime } from '../support/simulation.js';

const QUEUE = '/queue/a';
const runs = { seed: Number(process.env.SEED ?? 61613), numRuns: Number(process.env.MODEL_RUNS ?? 300) };

const publish = (options) => (world) => {
  const body = `m${++world.sent}`;
  const buffer = Buffer.from(body);
  if (options.resend) world.resent.add(body);
  const sent = world.client.publish(QUEUE, buffer, { ...options, signal: world.abort.signal });
  world.track(sent.then(() => buffer.fill(0) && options.confirm !== false && world.confirmed.add(body)));
};

const transact = (commits) => (world) => {
  const bodies = range(2).map(() => `m${++world.sent}`);
  const entry = { bodies, commits, resolved: false };
  world.transactions.push(entry);
  const work = async (tx) => {
    for (const body of bodies) await tx.publish(QUEUE, body);
    const message = world.subscription?.poll();
    if (message && tx.ack(message) && commits) world.handled.add(message.text());
    if (!commits) throw new Error('abort');
  };
  world.track(world.client.transaction(work).then(() => (entry.resolved = true)));
};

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
  consume: (world) =>
    world.track(
      world.client.consume(
        QUEUE,
        async (message) => (++world.calls % 3 ? world.handled.add(message.text()) : JSON.parse('{')),
        { concurrency: 2 },
      ),
    ),
  take: (world) => world.taken.push(world.subscription?.poll()),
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
  silence: (world) => world.mends.push(world.broker.goSilent()),
  holdReceipts: (world) => world.mends.push(world.broker.holdReceipts()),
  mend: (world) => world.mends.splice(0).map((mend) => mend()),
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
  'mend',
  'take',
];

it(`keeps the promises through any sequence of calls and faults (SEED=${runs.seed})`, {
  timeout: 0,
}, async () => {
  const visited = new Set();
  const property = fc.asyncProperty(
    fc.array(fc.constantFrom(...names), { maxLength: 50, size: 'max' }),
    fc.constantFrom('1.0', '1.2'),
    async (steps, version) => {
      const { clock, advance } = simulatedTime();
      await using broker = await startBroker({ clock });
      const inspect = ({ snapshot }) =>
        snapshot?.value && visited.add(`${snapshot.machine.id} ${JSON.stringify(snapshot.value)}`);
      const errors = [];
      const client = await connect({
        transport: broker.transport,
        clock,
        inspect,
        versions: [version],
        reconnect: { jitter: 0 },
      });
      client.on('error', (error) => errors.push(error.message));
      let unsettled = 0;
      const world = {
        broker,
        client,
        advance,
        sent: 0,
        calls: 0,
        abort: new AbortController(),
        taken: [],
        mends: [],
        transactions: [],
      };
      Object.assign(world, { confirmed: new Set(), resent: new Set(), handled: new Set() });
      world.track = (promise) => {
        unsettled++;
        Promise.allSettled([promise]).then(
          ([{ reason }]) => unsettled-- && reason instanceof TypeError && errors.push(`bug: ${reason.stack}`),
        );
      };
      for (const step of steps) await STEPS[step](world);
      STEPS.close(world);
      for (const _ of range(4)) await advance(15_000);

      expect([client.state, unsettled, broker.connections], 'every wait ends').toEqual(['closed', 0, 0]);
      expect(
        errors.filter((words) => /^bug|No unsettled message/.test(words)),
        'no stray or second ack',
      ).toEqual([]);
      const sends = broker.received.filter(({ command }) => command === 'SEND').map(({ body }) => text(body));
      const once = sends.filter((body) => !world.resent.has(body));
      expect(once, 'only a resend is sent twice').toEqual([...new Set(once)]);
      expect(
        sends.filter((body) => !/^m\d+$/.test(body)),
        'a reused buffer is never sent',
      ).toEqual([]);

      STEPS.mend(world);
      await using reader = await connect({ transport: broker.transport, clock });
      const surviving = new Set(world.handled);
      await reader.consume(QUEUE, (message) => surviving.add(message.text()), { ack: 'auto' });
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
  await fc.assert(property, runs);
  // Five states of the Network machine and seven of the client's, counting nested ones.
  expect(visited.size).toBe(12);
});
