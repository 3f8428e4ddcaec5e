// Everyday programs on a real broker, written for each client. `request` and `publish` return a function that does one.
// The others read a queue, and call `tick` with the number of messages that they have finished.
import { idFor, textFor, textOf } from './traffic.js';

/** For the peers, which have no `concurrency`: returns the function that takes a message. */
function pool(concurrency, handle) {
  const backlog = [];
  let running = 0;
  return async (message) => {
    backlog.push(message);
    if (running === concurrency) return;
    for (running++; backlog.length > 0; ) await handle(backlog.shift());
    running--;
  };
}

const WORKER_PREFETCH = 400;
const JSON_TYPE = { 'content-type': 'application/json' };

/** What stomp-actors sets by itself. stompjs is given the same, so that the broker does the same work. */
function brokerHeaders({ broker, persistent }, prefetch) {
  const stored = persistent ? { persistent: 'true' } : {};
  if (broker !== 'Artemis')
    return {
      send: stored,
      subscribe: { 'prefetch-count': `${prefetch}`, 'activemq.prefetchSize': `${prefetch}` },
    };
  return {
    send: { ...stored, 'destination-type': 'ANYCAST' },
    subscribe: { 'subscription-type': 'ANYCAST', 'consumer-window-size': `${prefetch * 4096}` },
  };
}

export const programs = {
  'stomp-actors': {
    async request(open, { queue, persistent, confirm = true }) {
      const [{ client }, { client: responder }] = [await open(), await open()];
      await responder.consume(queue, (request) => request.reply(request.text(), { persistent, confirm }), {
        ack: confirm ? undefined : 'auto',
      });
      return (n) =>
        client.request(queue, textFor(n), { contentType: 'application/json', persistent, confirm });
    },
    async publish(open, { queue, persistent }) {
      const { client } = await open();
      return (n) => client.publish(queue, textFor(n), { contentType: 'application/json', persistent });
    },
    worker({ client }, { queue, concurrency }, tick) {
      const handler = async (order) => {
        await client.publish(`${queue}.out`, { orderId: JSON.parse(order.text()).id });
        tick(1);
      };
      const onFailure = { deadLetter: `${queue}.dead` };
      return client.consume(queue, handler, {
        concurrency,
        prefetch: WORKER_PREFETCH,
        retries: 3,
        onFailure,
      });
    },
    batch: ({ client }, { queue }, tick) =>
      client.consumeBatch(queue, async (all) => tick(all.map((each) => each.text()).length), {
        size: 100,
        prefetch: 200,
      }),
  },

  amqplib: {
    async publish(open, { queue, persistent }) {
      const { channel } = await open();
      const { queue: name } = await channel.assertQueue(queue.split('/').at(-1));
      const options = { persistent, contentType: 'application/json' };
      return (n) =>
        new Promise((confirmed) => channel.sendToQueue(name, Buffer.from(textFor(n)), options, confirmed));
    },
    async worker({ channel }, { queue, concurrency }, tick) {
      const name = queue.split('/').at(-1);
      const options = { persistent: true, contentType: 'application/json' };
      await channel.assertQueue(`${name}.out`);
      await channel.prefetch(WORKER_PREFETCH);
      const handler = async (order) => {
        const invoice = Buffer.from(JSON.stringify({ orderId: JSON.parse(order.content.toString()).id }));
        await new Promise((confirmed) => channel.sendToQueue(`${name}.out`, invoice, options, confirmed));
        channel.ack(order);
        tick(1);
      };
      await channel.consume(name, pool(concurrency, handler));
    },
  },

  /** The limit: STOMP by string search, with no checks, timeouts or recovery. */
  socket: {
    worker({ socket }, { queue, concurrency }, tick) {
      const [unread, unconfirmed] = [[], []];
      let rest = '';
      const send = (order) => {
        const at = order.indexOf('\nack:') + 5;
        unconfirmed.push(order.slice(at, order.indexOf('\n', at)));
        const body = JSON.stringify({ orderId: JSON.parse(order.slice(order.indexOf('\n\n'))).id });
        return `SEND\ndestination:${queue}.out\npersistent:true\ncontent-type:application/json\nreceipt:1\n\n${body}\0`;
      };
      socket.write('CONNECT\naccept-version:1.2\nlogin:guest\npasscode:guest\n\n\0');
      socket.write(
        `SUBSCRIBE\nid:${queue}\ndestination:${queue}\nack:client-individual\nprefetch-count:${WORKER_PREFETCH}\n\n\0`,
      );
      socket.on('data', (chunk) => {
        const frames = `${rest}${chunk.latin1Slice()}`.split('\0');
        let out = '';
        rest = frames.pop();
        for (const frame of frames) {
          if (frame.includes('MESSAGE\n')) unread.push(frame);
          if (!frame.includes('RECEIPT\n')) continue;
          out += `ACK\nid:${unconfirmed.shift()}\n\n\0`;
          tick(1);
        }
        while (unconfirmed.length < concurrency && unread.length > 0) out += send(unread.shift());
        if (out) socket.write(out);
      });
    },
  },

  stompjs: {
    async request(open, job) {
      const { queue, broker } = job;
      const [{ client, subscribed }, responder] = [await open(), await open()];
      const { send, subscribe } = brokerHeaders(job, 100);
      const waiting = new Map();
      await responder.subscribed(queue, { ack: 'client-individual', ...subscribe }, async (request) => {
        await responder.confirmText(request.headers['reply-to'], textOf(request), {
          ...send,
          ...(broker === 'Artemis' && { 'destination-type': 'MULTICAST' }),
          'correlation-id': request.headers['correlation-id'],
        });
        request.ack();
      });
      // Replies take the same way as those of stomp-actors. RabbitMQ subscribes to a temporary queue by itself.
      const replyTo = broker === 'Artemis' ? `${queue}.replies` : '/temp-queue/replies';
      const take = ({ headers }) => waiting.get(headers['correlation-id'])();
      if (broker === 'RabbitMQ') client.onUnhandledMessage = take;
      else await subscribed(replyTo, broker === 'Artemis' ? { 'subscription-type': 'MULTICAST' } : {}, take);
      return (n) =>
        new Promise((replied) => {
          waiting.set(idFor(n), replied);
          client.publish({
            destination: queue,
            body: textFor(n),
            headers: { ...send, ...JSON_TYPE, 'reply-to': replyTo, 'correlation-id': idFor(n) },
          });
        });
    },
    async publish(open, job) {
      const { confirmText } = await open();
      return (n) => confirmText(job.queue, textFor(n), { ...brokerHeaders(job).send, ...JSON_TYPE });
    },
    worker({ client, confirmText }, { queue, concurrency, broker }, tick) {
      const { send, subscribe } = brokerHeaders({ broker, persistent: true }, WORKER_PREFETCH);
      const headers = { ...send, ...JSON_TYPE };
      const handler = async (order) => {
        await confirmText(`${queue}.out`, JSON.stringify({ orderId: JSON.parse(textOf(order)).id }), headers);
        order.ack();
        tick(1);
      };
      client.subscribe(queue, pool(concurrency, handler), { ack: 'client-individual', ...subscribe });
    },
    batch({ client }, { queue, broker }, tick) {
      const batch = [];
      const take = (message) => {
        if (batch.push(message) < 100) return;
        tick(batch.map(textOf).length);
        for (const each of batch.splice(0)) each.ack();
      };
      client.subscribe(queue, take, {
        ack: 'client-individual',
        ...brokerHeaders({ broker }, 200).subscribe,
      });
    },
  },
};
