import type { ServerRoute } from '../route.js';

/** Says of each option that no server has a use for why that is. Refusing them would break programs that work. */
export function ignoredOptions(servers: readonly ServerRoute[]): string[] {
  const [first = [], ...others] = servers.map(ignoredBy);
  return first.filter((remark) => others.every((remarks) => remarks.includes(remark)));
}

function ignoredBy({
  options: { tls, socket, webSocket = {}, transport },
  settings: { endpoint },
}: ServerRoute): string[] {
  const { secure, kind } = endpoint;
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
