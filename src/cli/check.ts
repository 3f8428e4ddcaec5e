import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { connect as connectTcp, isIP, type Socket } from 'node:net';
import { type ConnectionOptions, connect as connectTls } from 'node:tls';
import { resolveSettings } from '../actors/settings.js';
import { parseFailoverUrl } from '../client/connecting/failover-url.js';
import { CLIENT_RULES } from '../client/connecting/options.js';
import { type ClientOptions, connect, StompError } from '../index.js';
import { describe, printable } from '../protocol/errors.js';
import { checkOptions } from '../protocol/invalid-option.js';
import { ignore } from '../support/guarded.js';
import { parseEndpoint } from '../transport/endpoint.js';
import { type Command, clientOptions, SERVER_FLAGS, UsageError, wholeNumber } from './arguments.js';
import { writeLine } from './output.js';

type Step = 'DNS' | 'TCP' | 'TLS' | 'CONNECT';

/** The first pattern that fits the error's words gives the fix. */
const FIXES: Record<Step, [RegExp, string][]> = {
  DNS: [[/./, 'Check the host name.']],
  TCP: [
    [
      /ECONNREFUSED/,
      'Wrong port, or the broker is not running, or STOMP is not enabled. The usual ports are 61613, 61614 (TLS) and 15674 (WebSocket).',
    ],
    [/./, 'Check the address, and any firewall on the way.'],
  ],
  TLS: [
    [/altnames|hostname/i, 'The certificate is for another name. Connect by that name.'],
    [/expired/, 'The certificate has expired.'],
    [/certificate/, 'The certificate is not trusted. Pass its CA certificate with --ca.'],
    [/./, 'This port does not seem to speak TLS. Use stomp:// or ws://, or the TLS port.'],
  ],
  CONNECT: [
    [
      /virtual host/i,
      'Unknown virtual host, or this user may not use it. It is the path of the URL, or else --vhost, or else "/".',
    ],
    [/client.?id|already connected/i, 'Another connection is using this --client-id.'],
    [/refused the connection/, 'Bad login, or none was given. Check --login and STOMP_PASSCODE.'],
    [/certificate/, 'The server wants a client certificate. Pass --cert and --key.'],
    [/looks like TLS/, 'TLS expected. Use stomps://.'],
    [/looks like|Malformed|Parse Error|not speak WebSocket/, 'Wrong port: another protocol answers here.'],
    [/server response/, 'Wrong WebSocket path. RabbitMQ uses /ws.'],
    [/./, 'TLS expected (use stomps:// or wss://), or this is the wrong port.'],
  ],
};

export const check: Command = {
  flags: [...SERVER_FLAGS, 'timeout'],
  operands: { usage: '[URL]', least: 0, most: 1 },
  async run([given], flags, interrupted) {
    if (given && flags.url) throw new UsageError('Give the URL once: as the argument, or with --url');
    const options = clientOptions({ ...flags, url: given ?? flags.url });
    const timeout = wholeNumber(flags, 'timeout', 1) ?? 5000;
    let failure: unknown;
    for (const url of (parseFailoverUrl(options.url)?.servers ?? [options.url]) as string[]) {
      await checkServer({ ...options, url, signal: interrupted }, timeout).catch((error) => {
        failure ??= error;
      });
    }
    if (failure) throw failure;
  },
};

async function checkServer(options: ClientOptions & { url: string }, timeout: number): Promise<void> {
  const { host, port, secure, name } = parseEndpoint(options.url);
  // A wrong flag is reported before anything is dialed.
  checkOptions(options, CLIENT_RULES);
  resolveSettings({ ...options, listener: ignore });
  const row = (label: string, text: string): Promise<void> =>
    writeLine(`${label.padEnd(12)}${printable(text)}`);

  async function step<Result>(
    label: Step,
    work: (signal: AbortSignal) => Promise<Result>,
    detail: (result: Result) => string,
  ): Promise<Result> {
    const started = performance.now();
    const took = (): string => `${(performance.now() - started).toFixed(1)} ms`;
    const signal = AbortSignal.timeout(timeout);
    try {
      const result = await work(signal);
      await row(label, `ok, ${took()}: ${detail(result)}`);
      return result;
    } catch (error) {
      if (options.signal?.aborted || (error as StompError).code === 'INVALID_OPTION') throw error;
      const words =
        (error as Error).name === 'AbortError'
          ? 'no answer'
          : ((error as { reason?: string }).reason ?? describe(error));
      await row(label, `FAILED, ${took()}: ${words}`);
      await row('Likely fix', FIXES[label].find(([pattern]) => pattern.test(words))?.[1] ?? '');
      const code = error instanceof StompError ? error.code : 'CONNECT_FAILED';
      throw new StompError(code, `The check of ${name} failed at ${label}`, { cause: error });
    }
  }

  const sockets: Socket[] = [];
  async function reach<Kind extends Socket>(socket: Kind, event: string, signal: AbortSignal): Promise<Kind> {
    sockets.push(socket.on('error', () => socket.destroy()));
    await once(socket, event, { signal });
    return socket;
  }

  await row('Checking', name);
  try {
    await step(
      'DNS',
      () => lookup(host, { all: true }),
      (found) => found.map(({ address }) => address).join(', '),
    );
    const socket = await step(
      'TCP',
      (signal) => reach(connectTcp({ host, port }), 'connect', signal),
      (tcp) => `${tcp.remoteAddress} port ${port}`,
    );
    const tls = {
      socket,
      host,
      servername: isIP(host) ? undefined : host,
      ...(options.tls as ConnectionOptions),
    };
    if (secure) {
      await step(
        'TLS',
        (signal) => reach(connectTls(tls), 'secureConnect', signal),
        (link) =>
          `${link.getProtocol()}, ${link.authorized ? 'verified' : 'NOT verified'}, valid to ${link.getPeerCertificate().valid_to}`,
      );
    }
  } finally {
    // Node crashes if a socket is destroyed beneath a TLS handshake callback that is still running.
    await new Promise(setImmediate);
    for (const socket of sockets.toReversed()) socket.destroy();
  }

  const limits = {
    connectAttempts: 1,
    reconnect: false,
    connectTimeout: timeout,
    firstFrameTimeout: timeout,
  };
  await using client = await step(
    'CONNECT',
    () => connect({ ...options, ...limits }),
    ({ info }) => `STOMP ${info.version}`,
  );
  const { server, broker, heartbeat, features } = client.info;
  const having = (wanted: boolean): string =>
    Object.entries(features)
      .flatMap(([feature, has]) => (has === wanted ? feature : []))
      .join(', ') || 'nothing';
  await row('Server', `${server ?? 'unknown'} (dialect: ${broker})`);
  await row('Heart-beats', `send ${heartbeat.send} ms, receive ${heartbeat.receive} ms`);
  await row('Supports', having(true));
  await row('Lacks', having(false));
}
