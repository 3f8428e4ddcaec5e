// The ways in which a program can depend on the types that 2a61d01 added. It is compiled, and never run.
// If this stops compiling, a released program has broken: change the source, and not this file.
import type { BatchOptions, Client, ConsumeOptions, Message, RequeueOptions } from 'stomp-actors';
import { type StompProviderProps, useSubscription } from 'stomp-actors/react';

declare const client: Client;
declare const message: Message;

export const ordered: ConsumeOptions[] = [
  { orderBy: 'JMSXGroupID' },
  { orderBy: (each) => each.json<{ customer: string }>().customer },
];
export const key: string | ((each: Message) => unknown) | undefined = ordered[0]?.orderBy;
// @ts-expect-error A batch has no order by key.
export const batch: BatchOptions = { orderBy: 'JMSXGroupID' };

export const signal: AbortSignal | undefined = message.signal;
export const consumed = client.consume('/queue/a', (job) => fetch(job.text(), { signal: job.signal }));
export const double: Message = { ...(message as Omit<Message, 'signal'>) };

export interface LongJob extends Message {
  readonly signal: AbortSignal;
}

export const members: Record<keyof Message, true> = {
  headers: true,
  repeatedHeaders: true,
  body: true,
  destination: true,
  redelivered: true,
  signal: true,
  text: true,
  json: true,
  ack: true,
  nack: true,
  reply: true,
  requeue: true,
};

const later: Required<RequeueOptions> = {
  maxRedeliveries: 3,
  deadLetter: '/queue/dead',
  delay: 1000,
  timeout: 1000,
  signal: AbortSignal.abort(),
};
export const requeued: Promise<boolean> = message.requeue(later);

export const props: StompProviderProps = { enabled: false };

export function useRoom(): void {
  useSubscription('/topic/room', (each) => each.text(), {
    orderBy: 'sender',
    onSubscribed: () => client.publish('/app/join', ''),
    onError: (error) => error.message,
  });
}
