import {
  createHeaders,
  type Frame,
  headerValues,
  type OutgoingFrame,
  type Version,
} from '../protocol/frame.js';
import { type Destinations, isTopic, type MessageQueue, type Subscriber } from './destinations.js';

/** What the connections of one broker share. */
export interface Store {
  readonly destinations: Destinations;
  now(): number;
  nextId(): string;
  schedule(action: () => void, delay: number): void;
}

/** The connection that the commands came on. */
export interface Client {
  readonly version: Version;
  readonly id: string | undefined;
  writable(): boolean;
  send(frame: OutgoingFrame): void;
}

interface Subscription extends Subscriber {
  readonly queue: MessageQueue;
  /** The topic that it stops collecting from when it ends. */
  readonly topic: string | undefined;
}

const DEAD_LETTERS = '/queue/DLQ';
const NOT_FORWARDED = new Set(['receipt', 'transaction', 'delay']);

function required({ command, headers }: Frame, name: string): string {
  const value = headers[name];
  if (!value) throw new Error(`${command} needs the header "${name}"`);
  return value;
}

function count({ headers }: Frame, name: string): number | undefined {
  const value = headers[name];
  if (value !== undefined && !/^\d+$/.test(value)) throw new Error(`The header "${name}" must be a number`);
  return value === undefined ? undefined : Number(value);
}

/** Carries out the commands of one connected client. A command that is wrong throws. */
export class Commands {
  readonly #store: Store;
  readonly #client: Client;
  readonly #subscriptions = new Map<string, Subscription>();
  readonly #transactions = new Map<string, (() => void)[]>();

  constructor(store: Store, client: Client) {
    this.#store = store;
    this.#client = client;
  }

  /** Checks a frame, and returns what it does. The receipt of a SUBSCRIBE goes out in between. */
  accept(frame: Frame): () => void {
    switch (frame.command) {
      case 'SEND':
        return this.#inTransaction(frame, this.#send(frame));
      case 'ACK':
      case 'NACK':
        return this.#inTransaction(frame, this.#settle(frame));
      case 'SUBSCRIBE':
        return this.#subscribe(frame);
      case 'UNSUBSCRIBE':
        return this.#unsubscribe(frame);
      case 'BEGIN': {
        const id = required(frame, 'transaction');
        if (this.#transactions.has(id)) throw new Error(`The transaction "${id}" is already open`);
        return () => this.#transactions.set(id, []);
      }
      case 'COMMIT':
      case 'ABORT': {
        const actions = this.#transaction(frame);
        return () => {
          this.#transactions.delete(required(frame, 'transaction'));
          if (frame.command === 'COMMIT') for (const action of actions) action();
        };
      }
      default:
        throw new Error(`A connected client cannot send ${frame.command}`);
    }
  }

  resume(): void {
    for (const { queue } of this.#subscriptions.values()) queue.dispatch();
  }

  close(): void {
    for (const id of this.#subscriptions.keys()) this.#remove(id);
  }

  #transaction(frame: Frame): (() => void)[] {
    const id = required(frame, 'transaction');
    const actions = this.#transactions.get(id);
    if (!actions) throw new Error(`The transaction "${id}" is not open`);
    return actions;
  }

  #inTransaction(frame: Frame, action: () => void): () => void {
    const actions = frame.headers.transaction === undefined ? undefined : this.#transaction(frame);
    return actions ? () => actions.push(action) : action;
  }

  #send(frame: Frame): () => void {
    const store = this.#store;
    const destination = required(frame, 'destination');
    const delay = count(frame, 'delay');
    const expires = store.now() + (count(frame, 'expiration') ?? Infinity);
    const headers = createHeaders<string[]>();
    for (const name of Object.keys(frame.headers))
      if (!NOT_FORWARDED.has(name)) headers[name] = headerValues(frame, name);
    const route = (): void =>
      store.destinations.route(destination, {
        id: store.nextId(),
        headers,
        body: frame.body,
        expires,
        redelivered: false,
      });
    return delay ? () => store.schedule(route, delay) : route;
  }

  #subscribe(frame: Frame): () => void {
    const { destinations } = this.#store;
    const client = this.#client;
    const destination = required(frame, 'destination');
    const id = client.version === '1.0' ? (frame.headers.id ?? destination) : required(frame, 'id');
    const { ack: mode = 'auto', selector } = frame.headers;
    if (mode !== 'auto' && mode !== 'client' && mode !== 'client-individual')
      throw new Error(`Unknown ack mode "${mode}"`);
    if (this.#subscriptions.has(id)) throw new Error(`The subscription id "${id}" is in use`);
    if (selector !== undefined) throw new Error('This broker has no selectors');
    const prefetch = count(frame, 'prefetch-count') || Infinity;
    const durable = this.#durableKey(frame);

    return () => {
      const topic = isTopic(destination) && !durable ? destination : undefined;
      const queue = topic
        ? destinations.bind(topic)
        : isTopic(destination) && durable
          ? destinations.durable(durable, destination)
          : destinations.queue(destination);
      const subscription: Subscription = {
        queue,
        topic,
        mode,
        prefetch,
        unsettled: new Map(),
        writable: () => client.writable(),
        deliver: (message) => {
          // Each delivery has its own id, so an ACK from an earlier one can never match.
          const delivery = `${message.id}-${this.#store.nextId()}`;
          if (mode !== 'auto') subscription.unsettled.set(delivery, message);
          const ack = mode !== 'auto' && client.version === '1.2' ? delivery : undefined;
          const { redelivered, body } = message;
          const headers = { ...message.headers, subscription: id, 'message-id': delivery, ack, redelivered };
          client.send({ command: 'MESSAGE', headers, body });
        },
      };
      this.#subscriptions.set(id, subscription);
      queue.subscribers.push(subscription);
      queue.dispatch();
    };
  }

  #unsubscribe(frame: Frame): () => void {
    const id = frame.headers.id ?? required(frame, this.#client.version === '1.0' ? 'destination' : 'id');
    const durable = this.#durableKey(frame);
    if (!durable && !this.#subscriptions.has(id)) throw new Error(`There is no subscription "${id}"`);
    return () => {
      this.#remove(id);
      if (durable) this.#store.destinations.deleteDurable(durable);
    };
  }

  #durableKey({ headers }: Frame): string | undefined {
    const name = headers['durable-subscription-name'];
    if (name !== undefined && !this.#client.id) throw new Error('A durable subscription needs a client-id');
    return name && JSON.stringify([this.#client.id, name]);
  }

  #remove(id: string): void {
    const subscription = this.#subscriptions.get(id);
    this.#subscriptions.delete(id);
    subscription?.queue.remove(subscription);
    if (subscription?.topic) this.#store.destinations.unbind(subscription.topic, subscription.queue);
  }

  #settle(frame: Frame): () => void {
    const { version } = this.#client;
    if (frame.command === 'NACK' && version === '1.0') throw new Error('STOMP 1.0 has no NACK');
    const id = required(frame, version === '1.2' ? 'id' : 'message-id');
    const subscription = [...this.#subscriptions.values()].find(({ unsettled }) => unsettled.has(id));
    if (!subscription) throw new Error(`No unacknowledged message has the id "${id}"`);

    return () => {
      const { unsettled, mode, queue } = subscription;
      const all = mode === 'client' ? [...unsettled.keys()] : unsettled.has(id) ? [id] : [];
      const ids = all.slice(0, all.indexOf(id) + 1);
      const messages = ids.flatMap((each) => unsettled.get(each) ?? []);
      for (const each of ids) unsettled.delete(each);
      const nacked = frame.command === 'NACK' ? messages : [];
      const rejected = frame.headers.requeue === 'false';
      if (rejected) for (const message of nacked) this.#store.destinations.route(DEAD_LETTERS, message);
      queue.giveBack(rejected ? [] : nacked);
    };
  }
}
