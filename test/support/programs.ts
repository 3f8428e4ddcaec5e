// Random whole programs, and the check of each against a ledger of numbered messages and the nine promises.
// A `world` is a broker with a way to pass time. It has:
//   options, queueHeaders     how to connect to it, and to declare a queue
//   faulty()                  the options of a client whose links can be cut, with `cut`
//   refused(name)             a destination, with options, that it never takes a message for
//   brokersDeadLetters        where it puts what it has delivered too often, or was rejected
//   pass(ms), until(test)     let things happen; `until` gives up in the end
//   freeStranded()            if it may keep a message from all consumers after a cut link: ends that
//   slowly()                  resolves a little later, for a slow handler
import fc from 'fast-check';
import { connect } from 'stomp-actors';
import { expect } from 'vitest';
import { range, text, unique } from './helpers.js';

const oneOf = fc.constantFrom;

const consumers = fc.record({
  kind: oneOf('consume', 'consume', 'batch'),
  action: oneOf('none', 'publish', 'unconfirmed', 'transaction', 'request', 'reply', 'requeue'),
  target: oneOf('good', 'good', 'refused', 'refusedEach'),
  onFailure: oneOf('hold', 'nack', 'reject', 'discard', 'disconnect', 'deadLetter', 'refusedDeadLetter'),
  concurrency: oneOf(1, 1, 4),
  retries: oneOf(0, 2),
  prefetch: oneOf(undefined, 1, 6),
  ack: oneOf(undefined, undefined, 'client'),
  schema: fc.boolean(),
  ordered: fc.boolean(),
});

const steps = fc.record({
  type: oneOf(...'feed feed feed pass pass cut reconnect pause resume closeConsumer closeClient'.split(' ')),
  pick: fc.nat(5),
  timeout: oneOf(0, 5, 300),
  natures: fc.array(oneOf('good', 'good', 'good', 'slow', 'flaky', 'poison', 'invalid'), {
    minLength: 1,
    maxLength: 6,
  }),
});

export const programs = fc.record({
  clientId: fc.boolean(),
  consumers: fc.array(consumers, { minLength: 1, maxLength: 3 }),
  steps: fc.array(steps, { minLength: 3, maxLength: 14, size: 'max' }),
});

const SCHEMA = {
  '~standard': {
    validate: (value) => (value.nature === 'invalid' ? { issues: [{ message: 'bad' }] } : { value }),
  },
};
/** It has no faults of its own, and must get every one of its messages. */
const BYSTANDER = { kind: 'consume', action: 'none', target: 'good', onFailure: 'hold' };
const idIn = (body) => /"id":"(.*?)"/.exec(body)?.[1];
const causedByClosing = (error) => !!error && (error.code === 'CLOSED' || causedByClosing(error.cause));
const meetsRefusals = ({ action, target, onFailure }) =>
  onFailure === 'refusedDeadLetter' || (target !== 'good' && action !== 'none' && action !== 'requeue');

class Run {
  /** Every message that the broker has confirmed, by its id. */
  ledger = new Map();
  /** The bodies that were confirmed to the output queue, and the pairs that transactions sent there. */
  confirmed = new Set();
  pairs = [];
  errors = [];
  pending = 0;
  cuts = 0;
  losses = 0;
  lives = 0;
  arrivals = 0;

  constructor(world, program, careless) {
    Object.assign(this, { world, program, careless, id: unique(''), headers: world.queueHeaders });
    Object.assign(this, { output: unique(), dead: unique(), service: unique() });
    this.workers = [...program.consumers, BYSTANDER].map((plan) => ({ ...plan, queue: unique() }));
  }

  track(promise) {
    this.pending++;
    return promise.finally(() => this.pending--);
  }

  /** Waits for a promise while time passes. */
  async result(promise, what) {
    let outcome;
    Promise.allSettled([promise]).then(([settled]) => (outcome = settled));
    expect(await this.world.until(() => outcome), `promise 4: ${what} ends`).toBeTruthy();
    if (outcome.status === 'rejected') throw outcome.reason;
    return outcome.value;
  }

  /** Starts the program, as after a deployment. */
  async start() {
    const { world, program } = this;
    const { cut, stall: _, ...route } = await world.faulty();
    const clientId = program.clientId ? `${this.id}-${this.lives}` : undefined;
    const client = await connect({
      ...world.options,
      ...route,
      clientId,
      reconnect: { initialDelay: 5, maxDelay: 50 },
      onFrame: (frame) => this.noteArrival(frame),
    });
    Object.assign(this, { client, cut, lives: this.lives + 1 });
    client.on('error', (error) => this.errors.push(error));
    client.on('disconnect', ({ error }) => error && client.state !== 'closing' && this.losses++);
    for (const worker of this.workers) await this.consume(worker);
  }

  async consume(worker) {
    const { client } = this;
    const { kind, concurrency, retries, prefetch, ack, schema, queue } = worker;
    const { features } = client.info;
    const policies = {
      deadLetter: { deadLetter: this.dead },
      refusedDeadLetter: { deadLetter: this.world.refused(`${this.id}-dead`).destination },
    };
    const onFailure = policies[worker.onFailure] ?? worker.onFailure;
    const options = {
      concurrency,
      retries,
      prefetch,
      ack,
      onFailure,
      backoff: { initialDelay: 2, maxDelay: 20 },
    };
    Object.assign(options, { schema: schema ? SCHEMA : undefined, headers: this.headers });
    const plain = (given) => this.track(this.handle(client, worker, [given].flat()));
    const ordered = worker.ordered && kind === 'consume';
    const handler = ordered ? this.checkingOrder(plain) : plain;
    const opening =
      kind === 'batch'
        ? client.consumeBatch(queue, handler, { ...options, size: 3, wait: 5 })
        : client.consume(queue, handler, { ...options, orderBy: ordered ? 'key' : undefined });
    const outcome = await this.result(
      opening.catch((error) => error),
      'subscribing',
    );
    if (outcome.state) worker.consumer = outcome;
    else if (outcome.code === 'UNSUPPORTED') {
      expect(features[worker.onFailure], 'promise 5: only a missing feature is unsupported').toBe(false);
      worker.onFailure = 'hold';
      await this.consume(worker);
    } else if (client.state !== 'closing' && client.state !== 'closed') throw outcome;
  }

  noteArrival({ command, body }) {
    const entry = command === 'MESSAGE' && this.ledger.get(idIn(text(body)));
    if (entry) entry.arrival = ++this.arrivals;
  }

  /**
   * One key never runs twice at once. Its first tries come in the order in which its messages were sent, unless
   * the broker delivered them in another, as it may after a reconnect.
   */
  checkingOrder(handler) {
    const [running, latest] = [new Set(), new Map()];
    return async (message) => {
      const { key, 'x-requeue-count': requeued } = message.headers;
      const { number, arrival, tries } = this.ledger.get(message.json().id);
      const first = tries === 0 && !requeued && !message.redelivered;
      const overtaken = first && number < latest.get(key)?.number && arrival < latest.get(key).arrival;
      if (running.has(key)) this.errors.push(new TypeError('orderBy: one key ran twice at once'));
      if (overtaken) this.errors.push(new TypeError('orderBy: a later message ran first'));
      if (first) latest.set(key, { number, arrival });
      running.add(key);
      await handler(message).finally(() => running.delete(key));
    };
  }

  async handle(client, worker, messages) {
    const bodies = messages.map(({ body }) => text(body));
    const entries = messages.map((message) => this.ledger.get(message.json().id));
    if (this.careless) for (const message of messages) message.ack();
    try {
      for (const entry of entries) entry.tries++;
      for (const entry of entries) {
        if (entry.nature === 'slow') await this.world.slowly();
        if (entry.nature === 'poison' || (entry.nature === 'flaky' && entry.tries === 1))
          throw new Error('failed');
      }
      const work = messages.filter((_, index) => entries[index].nature !== 'probe');
      const requeued = await this.act(client, worker, work);
      for (const [index, entry] of entries.entries()) entry.handled ||= !requeued?.includes(messages[index]);
    } catch (error) {
      if (!causedByClosing(error)) for (const entry of entries) entry.failures++;
      throw error;
    } finally {
      if (messages.some(({ body }, index) => text(body) !== bodies[index]))
        this.errors.push(new TypeError('promise 6'));
    }
  }

  targetOf({ target }, id, good = this.output) {
    if (target === 'good') return { destination: good };
    return this.world.refused(target === 'refused' ? this.id : id);
  }

  /** Does a handler's work. Returns the messages that it has put back instead. */
  async act(client, worker, messages) {
    const { action } = worker;
    if (action === 'transaction') {
      const pairs = messages.map((message) => range(2).map(() => `${message.json().id} ${unique('')}`));
      this.pairs.push(...pairs);
      await client.transaction(async (tx) => {
        for (const [index, message] of messages.entries()) {
          const { destination, headers } = this.targetOf(worker, message.json().id);
          for (const body of pairs[index]) await tx.publish(destination, body, { headers });
          // An ACK that is cumulative cannot pass the unfinished messages of other calls.
          if (client.info.features.transactionalAcks && !worker.ack) tx.ack(message);
        }
      });
      for (const body of pairs.flat()) this.confirmed.add(body);
      return [];
    }
    const requeued = [];
    for (const message of messages) {
      const { id } = message.json();
      const { destination, headers } = this.targetOf(
        worker,
        id,
        action === 'request' ? this.service : this.output,
      );
      const body = Buffer.from(`${id} ${unique('')}`);
      if (action === 'request') await client.request(destination, body, { headers, timeout: 1000 });
      else if (action === 'unconfirmed') await client.publish(destination, body, { headers, confirm: false });
      else if (action === 'requeue' && !message.headers['x-requeue-count']) {
        await message.requeue();
        requeued.push(message);
      } else if (action === 'publish' || action === 'reply') {
        await (action === 'reply'
          ? message.reply(body, { headers })
          : client.publish(destination, body, { headers }));
        this.confirmed.add(text(body));
        body.fill(0);
      }
    }
    return requeued;
  }

  async feed(worker, nature) {
    const entry = {
      id: `${this.id}-${this.ledger.size}`,
      number: this.ledger.size,
      nature,
      worker,
      tries: 0,
      failures: 0,
      handled: false,
    };
    this.ledger.set(entry.id, entry);
    const headers = {
      ...this.headers,
      key: entry.number % 3,
      'reply-to': this.targetOf(worker, entry.id).destination,
    };
    // The outsider also answers requests, and RabbitMQ may close its connection over a reply whose requester is gone.
    await this.result(
      this.outsider.publish(worker.queue, { id: entry.id, nature }, { headers, resend: true }),
      'a publish',
    );
    return entry;
  }

  async restart(timeout) {
    await this.result(this.client.close({ timeout }), 'close()');
    await this.start();
  }

  async step({ type, pick, timeout, natures }) {
    const worker = this.workers[pick % (this.workers.length - 1)];
    if (type === 'feed') {
      for (const nature of natures) await this.feed(worker, nature);
      await this.feed(this.workers.at(-1), 'good');
    } else if (type === 'pass') await this.world.pass(timeout * 20);
    else if (type === 'cut' || type === 'reconnect') {
      this.cuts++;
      if (type === 'cut') this.cut();
      else this.client.reconnect();
      // It lifts the block on refused sends, as a restart does.
      if (type === 'reconnect') this.lives++;
    } else if (type === 'pause' || type === 'resume') worker.consumer?.[type]();
    else if (type === 'closeClient') await this.restart(timeout);
    else if (worker.consumer) {
      await this.result(worker.consumer.close({ timeout }), 'closing a consumer');
      await this.consume(worker);
    }
  }

  /** Promises 7 and 9: once the faults stop, each consumer gets a new message, or has said why it does not. */
  async checkProgress() {
    const { client, errors } = this;
    for (const worker of this.workers) {
      worker.consumer?.resume();
      const probe = await this.feed(worker, 'probe');
      const closedByPolicy = () =>
        client.state.startsWith('clos') && this.workers.some(({ onFailure }) => onFailure === 'disconnect');
      const saidStalled = () =>
        worker.consumer.state === 'stalled' &&
        errors.some(({ message }) => message.includes(`"${worker.queue}"`));
      // A message that is NACKed for ever may rightly keep a narrow window to itself.
      const tried = errors.length;
      const busyFailing = () => worker.onFailure === 'nack' && errors.length > tried;
      const moved = await this.world.until(
        () => probe.tries > 0 || closedByPolicy() || saidStalled() || busyFailing(),
      );
      expect(
        moved,
        `promise 7: ${JSON.stringify(worker.consumer?.stats())} is ${worker.consumer?.state}`,
      ).toBe(true);
    }
  }

  /** Reads every queue, and balances the ledger. */
  async audit() {
    const { outsider, world, ledger } = this;
    const [kept, output] = [new Set(), new Set()];
    const keep = (message) => void kept.add(idIn(message.text()));
    const readers = [
      ...this.workers.map(({ queue }) => outsider.consume(queue, keep, { headers: this.headers })),
      ...[this.dead, world.brokersDeadLetters].flatMap((queue) =>
        queue ? outsider.consume(queue, keep) : [],
      ),
      outsider.consume(this.output, (message) => void output.add(message.text())),
    ];
    await this.result(Promise.all(readers), 'subscribing');
    await this.result(outsider.publish(this.output, 'end', { resend: true }), 'a publish');

    const givenUp = ({ worker, nature, failures }) =>
      /^(discard|reject|nack)$/.test(worker.onFailure) &&
      (failures > worker.retries || (nature === 'invalid' && worker.schema));
    // A commit that was not confirmed may have taken effect, with its ACK. Its output then shows that.
    const committed = ({ id, worker }) =>
      worker.action === 'transaction' && [...output].some((body) => body.startsWith(`${id} `));
    const lost = () =>
      [...ledger.values()].filter(
        (entry) => !entry.handled && !kept.has(entry.id) && !givenUp(entry) && !committed(entry),
      );
    const missing = () => [...this.confirmed].filter((body) => !output.has(body));
    const balanced = () => world.until(() => output.has('end') && lost().length + missing().length === 0);
    if (!(await balanced()) && world.freeStranded) await world.freeStranded().then(balanced);
    expect(
      lost().map(({ worker: { action, onFailure }, ...entry }) => ({ ...entry, action, onFailure })),
      'promises 2, 8 and 9: no message is lost',
    ).toEqual([]);
    expect(missing(), 'promises 1 and 6: what was confirmed is there').toEqual([]);
    // RabbitMQ replays a transaction after COMMIT, which is not atomic.
    const halves = this.pairs.filter(([one, other]) => output.has(one) !== output.has(other));
    if (outsider.info.broker !== 'rabbitmq') expect(halves, 'promise 3: a transaction is whole').toEqual([]);
  }

  async run() {
    const { world, program } = this;
    const outsider = await connect(world.options);
    this.outsider = outsider;
    outsider.on('error', () => {});
    try {
      await this.result(
        outsider.consume(this.service, (request) => request.reply('done')),
        'subscribing',
      );
      await this.start();
      for (const step of program.steps) await this.step(step);
      await this.checkProgress();
      await this.result(this.client.close({ timeout: 2000 }), 'close()');
      expect(await world.until(() => this.pending === 0), 'promise 4: every handler ends').toBe(true);

      const wrong = this.errors.filter(
        (error) =>
          error instanceof TypeError ||
          /No unacknowledged|delivery tag|Unexpected ACK|AMQ339027/.test(error.message),
      );
      expect(wrong, 'promise 2: no stray or second ack').toEqual([]);
      const refusing = program.consumers.filter(meetsRefusals).length;
      expect(this.losses - this.cuts, 'promise 9: refusals cost few connections').toBeLessThanOrEqual(
        refusing && (world.mostLosses ?? 8) * this.lives,
      );
      await this.audit();
    } finally {
      await this.result(Promise.all([this.client?.close({ timeout: 0 }), outsider.close()]), 'close()');
    }
    return this.ledger.size;
  }
}

/** Resolves to the number of messages. A `careless` worker acknowledges before it works. */
export const runProgram = (world, program, { careless = false } = {}) =>
  new Run(world, program, careless).run();
