import { fireOverdueTimers } from '../support/hidden-tab-timers.js';
import type { BuiltInTransports } from './route.js';
import { dialWebSocket } from './web-socket.js';

export const builtIn: BuiltInTransports = {
  hasSockets: false,
  ignoredOptions: () => [],
  onEachAddress: (socket, _plan, attempt) => attempt(socket),
  dial: (dial, { webSocket }) =>
    dialWebSocket(
      {
        ...dial,
        received(chunk) {
          dial.received(chunk);
          fireOverdueTimers();
        },
      },
      webSocket,
      webSocket.factory ?? ((url, protocols) => new WebSocket(url, protocols)),
    ),
};
