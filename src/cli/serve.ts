import { once } from 'node:events';
import { startBroker } from '../testing/index.js';
import { type Command, UsageError, wholeNumber } from './arguments.js';
import { say, writeLine } from './output.js';

export const serve: Command = {
  flags: ['host', 'port', 'ws-port', 'login', 'passcode'],
  operands: { usage: '', least: 0, most: 0 },
  async run(_operands, flags, interrupted) {
    const { host, login, passcode = process.env.STOMP_PASSCODE } = flags;
    if (login === undefined ? flags.passcode !== undefined : passcode === undefined) {
      throw new UsageError('Give both --login and a passcode (--passcode or STOMP_PASSCODE), or neither');
    }
    await using broker = await startBroker({
      host,
      port: wholeNumber(flags, 'port', 0) ?? 61613,
      webSocketPort: wholeNumber(flags, 'ws-port', 0) ?? 15674,
      users: login === undefined ? undefined : { [login]: passcode as string },
      record: false,
    });
    await writeLine(`${broker.url}\n${broker.webSocketUrl}`);
    say('Messages are kept in memory only. Ctrl-C stops the broker.');
    if (!interrupted.aborted) await once(interrupted, 'abort');
  },
};
