import { createLog } from '../support/log.js';
import type { Endpoint } from '../transport/endpoint.js';
import type { ConnectionOptions, ServerOptions } from './options.js';

/** Says of each option that can have no effect why that is. Refusing them would break programs that work. */
export function ignoredOptions(
  { tls, socket, webSocket = {}, transport }: ServerOptions,
  { secure, kind }: Endpoint,
): string[] {
  const { factory, headers, agent } = webSocket;
  const own = transport ? 'transport' : kind !== 'tcp' && factory && 'webSocket.factory';
  const remarks = Object.entries({ tls, socket, 'webSocket.headers': headers, 'webSocket.agent': agent }).map(
    ([name, value]) => {
      if (!value) return undefined;
      if (own) return `"${name}" has no effect beside "${own}", which makes its own socket`;
      if (name === 'tls' && !secure)
        return '"tls" has no effect, and nothing is encrypted: use stomps:// or wss://';
      if (name.startsWith('webSocket') && kind === 'tcp')
        return `"${name}" has no effect without ws:// or wss://`;
      if (name === 'socket' && agent) return '"socket" has no effect beside "webSocket.agent"';
      return (
        (value === tls || value === socket) &&
        'agent' in value &&
        `"${name}.agent" has no effect: use "webSocket.agent"`
      );
    },
  );
  return remarks.flatMap((remark) => (remark ? `Option ${remark}` : []));
}

export function warnOf(remarks: readonly string[], options: Pick<ConnectionOptions, 'logger'>): void {
  for (const remark of remarks) {
    if (options.logger) createLog(options).warn?.({}, remark);
    else console.warn(`stomp-actors: ${remark}`);
  }
}
