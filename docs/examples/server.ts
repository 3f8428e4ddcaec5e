import { startBroker } from 'stomp-actors/testing';

/** The server for an example: `STOMP_URL` if it is set, and otherwise an embedded broker. */
export async function exampleServer() {
  const broker = process.env.STOMP_URL ? undefined : await startBroker();
  return {
    broker,
    url: broker?.url ?? (process.env.STOMP_URL as string),
    [Symbol.asyncDispose]: async () => broker?.close(),
  };
}
