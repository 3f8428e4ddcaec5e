import { startBroker } from 'stomp-actors/testing';
import { SimulatedClock } from 'xstate';
import { range, settle } from './helpers.js';

/** The world of `programs.ts` and `bad-days.ts` on the embedded broker, in memory and on a simulated clock. */
export async function simulatedWorld(options) {
  const clock = new SimulatedClock();
  const refuse = ({ command, headers }) =>
    command === 'SEND' && (headers.bad || /refused/.test(headers.destination)) ? 'Full' : undefined;
  const broker = await startBroker({ clock, refuse, record: false });
  const tick = async (time) => {
    await settle(2);
    clock.increment(time);
  };
  return {
    broker,
    clock,
    options: { transport: broker.transport, clock, heartbeat: { send: 0, receive: 0 }, ...options },
    brokersDeadLetters: '/queue/DLQ',
    badHeaders: { bad: true },
    refused: (name) => ({ destination: `/queue/refused-${name}` }),
    faulty() {
      const dials = [];
      return {
        transport: (dial) => dials.push(dial) && broker.transport(dial),
        cut(which = 'all') {
          const open = dials.filter(({ signal }) => !signal.aborted);
          const chosen = { all: open, oldest: open.slice(0, 1), newest: open.slice(-1) }[which];
          for (const dial of chosen) dial.closed(new Error('The link was cut'));
        },
        stall: () => void clock.setTimeout(broker.holdReceipts(), 150),
      };
    },
    restart: () => broker.dropConnections(),
    skip: (time) => clock.increment(time),
    slowly: () => new Promise((resolve) => clock.setTimeout(resolve, 50)),
    async pass(time) {
      for (const _ of range(10)) await tick(time / 10);
    },
    async until(test) {
      for (let turn = 0; turn < 600 && !test(); turn++) await tick(Math.min(turn, 20));
      return !!test();
    },
    [Symbol.asyncDispose]: () => broker.close(),
  };
}
