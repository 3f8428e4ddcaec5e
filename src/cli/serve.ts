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
    const port = wholeNumber(flags, 'port', 0) ?? 61613;
    await using broker = await startBroker({
      host,
      port,
      webSocketPort: wholeNumber(flags, 'ws-port', 0) ?? 15674,
      users: login === undefined ? undefined : { [login]: passcode as string },
      record: false,
    }).catch((error) => {
      if (error.code !== 'EADDRINUSE') throw error;
      throw new Error(
        `Port ${error.port} is in use: choose another with ${error.port === port ? '--port' : '--ws-port'}`,
      );
    });
    await writeLine(`${broker.url}\n${broker.webSocketUrl}`);
    say('Messages are kept in memory only. Ctrl-C stops the broker.');
    if (!interrupted.aborted) await once(interrupted, 'abort');
  },
};
