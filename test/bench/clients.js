// Each client behind one small interface, used as its own documentation recommends, with no-delay on unless `nagle` is set.
import { once } from 'node:events';
import { connect as connectTcp } from 'node:net';
import { message, textOf } from './traffic.js';

const GUEST = { login: 'guest', passcode: 'guest' };
const WINDOW = { 'prefetch-count': '1000', 'activemq.prefetchSize': '1000' };
const UNCONFIRMED = { confirm: false };
const address = (url) => ({ host: '127.0.0.1', port: Number(new URL(url).port) });

let emptyMachines;

export const clients = {
  async 'stomp-actors'(url, { build = 'stomp-actors' }) {
    const client = await (await import(build)).connect(url, GUEST);
    return {
      client,
      consume: (destination, take, acks) =>
        client.consume(
          destination,
          ({ headers, body }) => take(headers['message-id'], body),
          acks ? { prefetch: 1000 } : { ack: 'auto' },
        ),
      publish: (destination, body) => client.publish(destination, body, UNCONFIRMED),
      confirm: (destination, body) => client.publish(destination, body),
      publishText: (destination, body, id, contentType) =>
        client.publish(destination, body, { confirm: false, contentType, headers: { 'order-id': id } }),
      confirmText: (destination, body, { 'order-id': id, 'content-type': contentType }) =>
        client.publish(destination, body, { contentType, headers: { 'order-id': id } }),
      consumeText: (destination, take, acks) =>
        acks
          ? client.consume(
              destination,
              async (received) => await take(received.headers['order-id'], received.text()),
            )
          : client.consume(destination, (received) => take(received.headers['order-id'], received.text()), {
              ack: 'auto',
            }),
      close: () => client.close(),
    };
  },

  async 'actor API'(url) {
    const { spawnNetwork } = await import('stomp-actors');
    const takers = [];
    const sender = await new Promise((connected) =>
      spawnNetwork({
        url,
        listener({ frames = [], sender }) {
          for (const { command, headers, body } of frames) {
            if (command === 'CONNECTED') connected(sender);
            else takers[headers.subscription](headers['message-id'], body);
          }
        },
      }),
    );
    return {
      consume: (destination, take) =>
        sender.write([{ command: 'SUBSCRIBE', headers: { id: takers.push(take) - 1, destination } }]),
      publish: (destination, body) =>
        sender.write([{ command: 'SEND', headers: { destination }, body }]) || sender.drained(),
    };
  },

  async stompjs(url, { nagle }) {
    const { Client } = await import('@stomp/stompjs');
    const { TCPWrapper } = await import('@stomp/tcp-wrapper');
    const { WebSocket } = url.startsWith('ws') ? await import('ws') : {};
    const { host, port } = address(url);
    const webSocketFactory = () => {
      if (url.startsWith('ws')) return new WebSocket(url, 'v12.stomp');
      const wrapper = new TCPWrapper(host, port);
      wrapper.socket.setNoDelay(!nagle);
      return wrapper;
    };
    // Without `logRawCommunication`, it makes a string of each frame for a debug function that does nothing.
    const client = new Client({
      webSocketFactory,
      logRawCommunication: true,
      connectHeaders: { ...GUEST, host: '/' },
    });
    await new Promise((connected) => Object.assign(client, { onConnect: connected }).activate());
    let receipts = 0;
    function withReceipt(headers, confirmed) {
      const receipt = `${++receipts}`;
      client.watchForReceipt(receipt, confirmed);
      return Object.assign({ receipt }, headers);
    }
    return {
      client,
      consume(destination, take, acks) {
        const handler = (received) => {
          take(received.headers['message-id'], received.binaryBody);
          if (acks) received.ack();
        };
        client.subscribe(destination, handler, acks ? { ack: 'client-individual', ...WINDOW } : {});
      },
      publish: (destination, binaryBody) => client.publish({ destination, binaryBody }),
      confirm: (destination, binaryBody) =>
        new Promise((confirmed) => {
          const receipt = `${++receipts}`;
          client.watchForReceipt(receipt, confirmed);
          client.publish({ destination, binaryBody, headers: { receipt } });
        }),
      publishText(destination, body, id, type) {
        const headers = { persistent: 'true', 'content-type': type, 'order-id': id };
        client.publish(
          typeof body === 'string'
            ? { destination, headers, body }
            : { destination, headers, binaryBody: body },
        );
      },
      confirmText: (destination, body, headers) =>
        new Promise((confirmed) =>
          client.publish({ destination, body, headers: withReceipt(headers, confirmed) }),
        ),
      consumeText(destination, take, acks) {
        const acknowledging = async (received) => {
          await take(received.headers['order-id'], textOf(received));
          received.ack();
        };
        if (acks) client.subscribe(destination, acknowledging, { ack: 'client-individual' });
        else
          client.subscribe(destination, (received) => take(received.headers['order-id'], textOf(received)));
      },
      subscribed: (destination, headers, handler) =>
        new Promise((confirmed) => client.subscribe(destination, handler, withReceipt(headers, confirmed))),
      close: () => client.deactivate(),
    };
  },

  async stompit(url, { nagle }) {
    const { default: stompit } = await import('stompit');
    const client = await new Promise((resolve, reject) =>
      stompit.connect({ ...address(url), connectHeaders: { ...GUEST, host: '/' } }, (error, made) =>
        error ? reject(error) : resolve(made),
      ),
    );
    client.getTransportSocket().setNoDelay(!nagle);
    const headers = (destination, body) => ({ destination, 'content-length': body.length });
    return {
      consume: (destination, take, acks) =>
        client.subscribe(
          { destination, ...(acks && { ack: 'client-individual', ...WINDOW }) },
          (_error, received) => {
            const pieces = [];
            received.on('data', (piece) => pieces.push(piece));
            received.on('end', () => {
              take(received.headers['message-id'], pieces.length === 1 ? pieces[0] : Buffer.concat(pieces));
              if (acks) client.ack(received);
            });
          },
        ),
      publish: (destination, body) =>
        new Promise((written) => client.send(headers(destination, body)).end(body, written)),
      confirm: (destination, body) =>
        new Promise((onReceipt) => client.send(headers(destination, body), { onReceipt }).end(body)),
      publishText: (destination, body, id, type) =>
        new Promise((written) =>
          client
            .send({
              destination,
              persistent: 'true',
              'content-type': type,
              'order-id': id,
              'content-length': Buffer.byteLength(body),
            })
            .end(body, written),
        ),
      confirmText: (destination, body, own) =>
        new Promise((onReceipt) =>
          client
            .send(Object.assign({ destination, 'content-length': Buffer.byteLength(body) }, own), {
              onReceipt,
            })
            .end(body),
        ),
      consumeText: (destination, take, acks) =>
        client.subscribe({ destination, ...(acks && { ack: 'client-individual' }) }, (_error, received) =>
          received.readString('utf-8', (_error, text) => {
            const taken = take(received.headers['order-id'], text);
            if (acks) Promise.resolve(taken).then(() => client.ack(received));
          }),
        ),
      close: () => new Promise((closed) => client.disconnect(closed)),
    };
  },

  /** Over AMQP, and only for the programs on a real RabbitMQ. */
  async amqplib(url) {
    const connection = await (await import('amqplib')).connect(url, { noDelay: true });
    const channel = await connection.createConfirmChannel();
    return {
      channel,
      async consume(destination, take) {
        await channel.prefetch(1000);
        await channel.consume(destination.split('/').at(-1), (received) => {
          take(received.fields.deliveryTag, received.content);
          channel.ack(received);
        });
      },
    };
  },

  /** The least that the design can weigh: a client's two machines and three callback actors, all empty. */
  async xstate() {
    const { createActor, createMachine, fromCallback } = await import('xstate');
    const src = fromCallback(({ receive }) => receive(Boolean));
    emptyMachines ??= [createMachine({ invoke: [{ src }, { src }, { src }] }), createMachine({})];
    return emptyMachines.map((machine) => createActor(machine).start());
  },

  /** The limit: the same bytes with no protocol. It counts them, and takes each frame's worth as a message. */
  async socket(url) {
    const socket = connectTcp({ ...address(url), noDelay: true });
    await once(socket, 'connect');
    let frame;
    return {
      socket,
      consume(destination, take) {
        const [, kind, , size] = destination.split('/');
        const body = Buffer.alloc(kind === 'replay' ? Number(size) : 4, 'x');
        const frameBytes = message('0', 0, body.length).length;
        let bytes = 0;
        socket.removeAllListeners('data').on('data', (chunk) => {
          for (bytes += chunk.length; bytes >= frameBytes; bytes -= frameBytes) take('ID:', body);
        });
        socket.write(`SUBSCRIBE\nid:0\ndestination:${destination}\n\n\0`);
      },
      publish(destination, body) {
        frame ??= Buffer.from(
          `SEND\ndestination:${destination}\npersistent:true\ncontent-length:${body.length}\n\n${body}\0`,
        );
        return socket.write(frame) || once(socket, 'drain');
      },
    };
  },
};
