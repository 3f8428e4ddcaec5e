import type { AckMode, OutgoingHeaders } from '../protocol/frame.js';
import { Queue } from '../support/queue.js';

export interface StoredMessage {
  readonly id: string;
  readonly headers: OutgoingHeaders;
  readonly body: Uint8Array;
  readonly expires: number;
  redelivered: boolean;
}

/** One SUBSCRIBE, with the messages that it has not settled, by their ack id. */
export interface Subscriber {
  readonly mode: AckMode;
  readonly prefetch: number;
  readonly unsettled: Map<string, StoredMessage>;
  writable(): boolean;
  deliver(message: StoredMessage): void;
}

/** Messages that its subscribers share out: a queue, or one subscription's view of a topic. */
export class MessageQueue {
  readonly subscribers: Subscriber[] = [];
  readonly #now: () => number;
  readonly #fresh = new Queue<StoredMessage>();
  /** Messages that came back go first. The oldest is last. */
  readonly #returned: StoredMessage[] = [];

  constructor(now: () => number) {
    this.#now = now;
  }

  get depth(): number {
    const unsettled = this.subscribers.reduce((sum, { unsettled }) => sum + unsettled.size, 0);
    return this.#fresh.length + this.#returned.length + unsettled;
  }

  add(message: StoredMessage): void {
    this.#fresh.push(message);
    this.dispatch();
  }

  giveBack(messages: StoredMessage[]): void {
    for (const message of messages.toReversed()) this.#returned.push({ ...message, redelivered: true });
    this.dispatch();
  }

  remove(subscriber: Subscriber): void {
    this.subscribers.splice(this.subscribers.indexOf(subscriber), 1);
    const messages = [...subscriber.unsettled.values()];
    subscriber.unsettled.clear();
    this.giveBack(messages);
  }

  dispatch(): void {
    while (this.#returned.length + this.#fresh.length > 0) {
      const turn = this.subscribers.findIndex(
        (each) => each.unsettled.size < each.prefetch && each.writable(),
      );
      if (turn === -1) return;
      const message = (this.#returned.pop() ?? this.#fresh.shift()) as StoredMessage;
      if (message.expires <= this.#now()) continue;
      const [subscriber] = this.subscribers.splice(turn, 1) as [Subscriber];
      this.subscribers.push(subscriber);
      subscriber.deliver(message);
    }
  }
}

export const isTopic = (destination: string): boolean => destination.startsWith('/topic/');

/** All that the broker stores. `/topic/…` fans out, and any other name is a queue. */
export class Destinations {
  readonly #now: () => number;
  readonly #queues = new Map<string, MessageQueue>();
  readonly #topics = new Map<string, Set<MessageQueue>>();
  readonly #durables = new Map<string, { topic: string; queue: MessageQueue }>();

  constructor(now: () => number) {
    this.#now = now;
  }

  queue(name: string): MessageQueue {
    const queue = this.#queues.get(name) ?? new MessageQueue(this.#now);
    this.#queues.set(name, queue);
    return queue;
  }

  route(destination: string, message: StoredMessage): void {
    const queues = isTopic(destination) ? (this.#topics.get(destination) ?? []) : [this.queue(destination)];
    for (const queue of queues) queue.add(message);
  }

  bind(topic: string): MessageQueue {
    const queue = new MessageQueue(this.#now);
    this.#topics.set(topic, (this.#topics.get(topic) ?? new Set<MessageQueue>()).add(queue));
    return queue;
  }

  unbind(topic: string, queue: MessageQueue): void {
    const queues = this.#topics.get(topic);
    if (queues?.delete(queue) && queues.size === 0) this.#topics.delete(topic);
  }

  durable(key: string, topic: string): MessageQueue {
    if (this.#durables.get(key)?.topic !== topic) {
      this.deleteDurable(key);
      this.#durables.set(key, { topic, queue: this.bind(topic) });
    }
    return this.#durables.get(key)?.queue as MessageQueue;
  }

  deleteDurable(key: string): boolean {
    const durable = this.#durables.get(key);
    if (durable) this.unbind(durable.topic, durable.queue);
    return this.#durables.delete(key);
  }
}
