import { encodeFrame } from 'stomp-actors/protocol';
import { settle, testClient, text } from './helpers.js';
import { puppet, simulatedTime } from './simulation.js';

const SERVERS = {
  rabbitmq: 'RabbitMQ/3.10.8',
  activemq: 'ActiveMQ/5.17.2',
  artemis: 'ActiveMQ-Artemis/2.40.0',
};

/** A frame in short: `SEND` with its body, `ACK` and `NACK` with their message's id, or the bare command. */
function summary({ command, headers, body }) {
  const subject = /ACK$/.test(command) ? (headers.id ?? headers['message-id']) : text(body);
  return subject ? `${command} ${subject}` : command;
}

/** A pattern is a command (`'SEND'`), a summary (`'SEND a'`) or a function of the frame. */
const fits = (pattern) => (frame) =>
  typeof pattern === 'function' ? pattern(frame) : pattern === frame.command || pattern === summary(frame);

/**
 * An in-memory broker on a simulated clock that gives receipts, and otherwise does only what the test says.
 * It poses `as` `rabbitmq`, `activemq`, `artemis` or `plain`; `connected` adds headers to its CONNECTED.
 * An async method resolves once the client has had its turn to react.
 */
export function scriptedBroker({ as = 'plain', version = '1.2', connected = {} } = {}) {
  const { clock, advance } = simulatedTime();
  const far = puppet({ greeting: '' });
  const rules = [];
  const links = new WeakMap();
  let transactional = [];
  let stalledWrites;
  let taken = 0;

  const say = (command, headers, body) =>
    far.say(encodeFrame({ command, headers, body, contentLength: 'content-length' in headers }, { version }));
  const greet = () => say('CONNECTED', { version, server: SERVERS[as], ...connected });
  const receipt = ({ headers }) => headers.receipt && say('RECEIPT', { 'receipt-id': headers.receipt });
  const refusal = ({ headers }, message) =>
    say('ERROR', { message, 'receipt-id': as === 'rabbitmq' ? undefined : headers.receipt });

  /** The newest rule that fits a frame decides. Returns the function that lifts the rule. */
  function on(pattern, act) {
    const rule = { fits: fits(pattern), act };
    rules.unshift(rule);
    return () => {
      rule.fits = () => false;
    };
  }

  function hear(frame) {
    const { command, headers } = frame;
    links.set(frame, far.dials.at(-1));
    const rule = rules.find((candidate) => candidate.fits(frame));
    if (rule) return rule.act(frame);
    if (command === 'CONNECT') return greet();
    // RabbitMQ confirms the sends of a transaction only after its COMMIT.
    if (as === 'rabbitmq' && command === 'SEND' && headers.transaction) return transactional.push(frame);
    receipt(frame);
    if (command !== 'COMMIT' && command !== 'ABORT') return;
    const ours = (send) => send.headers.transaction === headers.transaction;
    if (command === 'COMMIT') transactional.filter(ours).forEach(receipt);
    transactional = transactional.filter((send) => !ours(send));
  }

  function transport(dial) {
    transactional = [];
    stalledWrites = undefined;
    const opened = (link) => {
      const write = (pieces, done) => {
        if (stalledWrites) return stalledWrites.push(() => write(pieces, done));
        const known = far.frames.length;
        link.write(pieces, done);
        for (const frame of far.frames.slice(known)) hear(frame);
      };
      dial.opened({ ...link, write });
    };
    far.transport({ ...dial, opened });
  }

  /** Lets the client write what it has, acts, and lets the client react. */
  const step =
    (act) =>
    async (...parameters) => {
      await settle();
      act(...parameters);
      await settle();
    };

  /** The frames that the client has written, over all connections. */
  const frames = (pattern = () => true) => far.frames.filter(fits(pattern));

  function last(pattern) {
    const frame = frames(pattern).at(-1);
    if (!frame) throw new Error(`The client has written no ${pattern}`);
    return frame;
  }

  const cut = () => far.dials.at(-1).closed(new Error('The link was cut'));
  const drop = step(cut);

  return {
    transport,
    clock,
    advance,
    frames,
    last,
    on,
    /** Leaves the frames that fit unanswered, until the returned function is called. */
    withhold: (pattern) => on(pattern, () => {}),
    /** Answers the frames that fit with an ERROR, which names their receipt except on RabbitMQ. */
    refuse: (pattern, words = 'Refused') => on(pattern, (frame) => refusal(frame, words)),
    /** Sends CONNECTED, for a CONNECT that was withheld. */
    greet: step(greet),
    /** Sends the receipt of a frame, unless its link has ended. This suits a rule. */
    answer: (frame) => links.get(frame) === far.dials.at(-1) && receipt(frame),
    /** Sends the receipt of the latest frame that fits. */
    confirm: step((pattern) => receipt(last(pattern))),
    /** Sends an ERROR, and leaves the link up. */
    error: step((message, headers) => say('ERROR', { message, ...headers })),
    /** Sends an ERROR for each of the messages, all in one read. */
    errors: step((messages) =>
      far.say(
        Buffer.concat(
          messages.map((message) =>
            encodeFrame({ command: 'ERROR', headers: { message }, contentLength: false }),
          ),
        ),
      ),
    ),
    /** Sends a MESSAGE to the latest subscription. Its id is its body, unless `headers` give a `message-id`. */
    deliver: step((body, headers = {}) => {
      const { id: subscription, destination } = last('SUBSCRIBE').headers;
      const id = headers['message-id'] ?? text(body);
      say('MESSAGE', { subscription, destination, 'message-id': id, ack: id, ...headers }, body);
    }),
    /** Sends an ERROR and ends the link, at once. */
    closeWithError(message, headers) {
      say('ERROR', { message, ...headers });
      cut();
    },
    /** Ends the link at once, which suits a rule. `drop` is the same as a step. */
    cut,
    drop,
    /** Drops the link, and lets `delay` pass so that the client comes back. */
    async restart(delay = 100) {
      await drop();
      await advance(delay);
    },
    /** Takes no bytes on this link until the returned function is called. */
    stall() {
      const writes = (stalledWrites = []);
      return step(() => {
        stalledWrites = undefined;
        for (const write of writes.splice(0)) write();
      });
    },
    /** The summaries of the frames since the last call, without CONNECT, SUBSCRIBE and the client's round trips. */
    async heard() {
      await settle();
      const fresh = far.frames.slice(taken);
      taken = far.frames.length;
      return fresh
        .filter(
          ({ command, headers }) =>
            !/^(CONNECT|SUBSCRIBE)$/.test(command) && headers.transaction !== 'round-trip',
        )
        .map(summary);
    },
  };
}

/** A scripted broker and a client of it, which has no heart-beats and always reconnects after 100 ms. */
export async function scriptedClient({ as, version, connected, ...options } = {}) {
  const broker = scriptedBroker({ as, version, connected });
  const client = await testClient({
    transport: broker.transport,
    clock: broker.clock,
    heartbeat: { send: 0, receive: 0 },
    reconnect: { jitter: 0, factor: 1 },
    ...options,
  });

  /** Subscribes, and returns the subscription with one received message for each body. */
  async function received(bodies, { destination = '/queue/a', headers, ...subscribeOptions } = {}) {
    const subscription = await client.subscribe(destination, subscribeOptions);
    for (const body of bodies) await broker.deliver(body, headers);
    return { subscription, messages: bodies.map(() => subscription.poll()) };
  }

  return { broker, client, received, advance: broker.advance };
}

/** Follows promises. The returned function tells of each: `pending`, `resolved`, or its error's code or message. */
export function watch(...promises) {
  const states = promises.map(() => 'pending');
  promises.forEach((promise, index) => {
    promise.then(
      () => (states[index] = 'resolved'),
      (error) => (states[index] = error.code ?? error.message),
    );
  });
  return async () => {
    await settle();
    return [...states];
  };
}
