// Everyday programs on a real broker, each written for both clients. Each returns a function that does `count` of them.
import { idFor, textFor } from './traffic.js';

/** Resolves when `tick` has been called `count` times. */
function countdown(count) {
  let left = count;
  let finish;
  const done = new Promise((resolve) => (finish = resolve));
  return { done, tick: (by = 1) => (left -= by) === 0 && finish() };
}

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
    async request(open, { queue, persistent }) {
      const [{ client }, { client: responder }] = [await open(), await open()];
      await responder.consume(queue, (request) => request.reply(request.text(), { persistent }));
      return (n) => client.request(queue, textFor(n), { contentType: 'application/json', persistent });
    },
    async publish(open, { queue, persistent }) {
      const { client } = await open();
      return (n) => client.publish(queue, textFor(n), { contentType: 'application/json', persistent });
    },
    async worker({ client }, { queue, count, concurrency }) {
      const { done, tick } = countdown(count);
      const options = { concurrency, prefetch: 100, retries: 3, onFailure: { deadLetter: `${queue}.dead` } };
      await client.consume(
        queue,
        (order) => client.publish(`${queue}.out`, order.text(), { persistent: false }).then(tick),
        options,
      );
      await done;
    },
    async batch({ client }, { queue, count }) {
      const { done, tick } = countdown(count);
      await client.consumeBatch(queue, async (all) => tick(all.map((each) => each.text()).length), {
        size: 100,
        prefetch: 200,
      });
      await done;
    },
  },

  stompjs: {
    async request(open, job) {
      const { queue, broker } = job;
      const [{ client, subscribed }, responder] = [await open(), await open()];
      const { send, subscribe } = brokerHeaders(job, 100);
      const waiting = new Map();
      await responder.subscribed(queue, { ack: 'client-individual', ...subscribe }, async (request) => {
        await responder.confirmText(request.headers['reply-to'], request.body, {
          ...send,
          'correlation-id': request.headers['correlation-id'],
        });
        request.ack();
      });
      const replies = broker === 'Artemis' ? { 'subscription-type': 'ANYCAST' } : {};
      await subscribed(`${queue}.replies`, replies, ({ headers }) =>
        waiting.get(headers['correlation-id'])(),
      );
      return (n) =>
        new Promise((replied) => {
          waiting.set(idFor(n), replied);
          client.publish({
            destination: queue,
            body: textFor(n),
            headers: { ...send, ...JSON_TYPE, 'reply-to': `${queue}.replies`, 'correlation-id': idFor(n) },
          });
        });
    },
    async publish(open, job) {
      const { confirmText } = await open();
      return (n) => confirmText(job.queue, textFor(n), { ...brokerHeaders(job).send, ...JSON_TYPE });
    },
    async worker({ client, confirmText }, { queue, count, concurrency, broker }) {
      const { done, tick } = countdown(count);
      const { send, subscribe } = brokerHeaders({ broker }, 100);
      const backlog = [];
      let running = 0;
      async function work() {
        for (running++; backlog.length > 0; tick()) {
          const order = backlog.shift();
          await confirmText(`${queue}.out`, order.body, send);
          order.ack();
        }
        running--;
      }
      client.subscribe(queue, (order) => backlog.push(order) && running < concurrency && work(), {
        ack: 'client-individual',
        ...subscribe,
      });
      await done;
    },
    async batch({ client }, { queue, count, broker }) {
      const { done, tick } = countdown(count);
      const batch = [];
      const take = (message) => {
        if (batch.push(message) < 100) return;
        tick(batch.map((each) => each.body).length);
        for (const each of batch.splice(0)) each.ack();
      };
      client.subscribe(queue, take, {
        ack: 'client-individual',
        ...brokerHeaders({ broker }, 200).subscribe,
      });
      await done;
    },
  },
};
