import { quote } from '../../protocol/errors.js';
import { invalidUrl, queryPairs } from '../../transport/endpoint.js';
import type { ClientOptions, ReconnectOptions } from './options.js';

/** Parameters of ActiveMQ's own client that mean nothing here. */
const NO_EFFECT =
  /^(priorityBackup|priorityURIs|backup|backupPoolSize|trackMessages|trackTransactionProducers|maxCacheSize|updateURIs\w+|reconnectSupported|warnAfterReconnectAttempts|(wireFormat|jms|nested|transport)\..*)$/;

/**
 * Turns ActiveMQ's `failover:(a,b)?name=value` into options. Returns nothing for another URL.
 * Parameters that have no effect are added to `ignored`.
 */
export function parseFailoverUrl(url: string, ignored: string[] = []): ClientOptions | undefined {
  if (!/^\s*failover:/i.test(url)) return undefined;
  const parts = /^failover:\s*(?:\/\/)?(?:\((.+)\)|([^()?]+))\s*(?:\?([^@]*))?$/is.exec(url.trim());
  if (!parts) throw invalidUrl('must look like failover:(tcp://a:61613,tcp://b:61613)');
  const servers = ((parts[1] ?? parts[2]) as string).split(/,\s*(?=[a-z+]+:\/\/)/i).map((server) => {
    const [, address, query] = /^((?!ws|http)[^?]*)\?([\w.=&-]*)$/i.exec(server.trim()) ?? [];
    if (!address) return server.trim();
    ignored.push(...queryPairs(query as string).map(([name]) => name));
    return address;
  });
  const reconnect: ReconnectOptions = {};
  const options: ClientOptions = { servers, reconnect };
  let exponential = true;

  for (const [given, value] of queryPairs(parts[3] ?? '')) {
    const name = given.replace(/^transport\./, '');
    const number = (): number => {
      if (!/^(-1|\d+(\.\d+)?)$/.test(value)) throw invalidUrl(`needs a number for ${quote(name)}`);
      return value === '-1' ? Infinity : Number(value);
    };
    const flag = (): boolean => {
      if (value !== 'true' && value !== 'false') throw invalidUrl(`needs true or false for ${quote(name)}`);
      return value === 'true';
    };
    if (name === 'randomize') options.strategy = flag() ? 'shuffled' : 'ordered';
    else if (name === 'initialReconnectDelay') reconnect.initialDelay = number();
    else if (name === 'maxReconnectDelay') reconnect.maxDelay = number();
    else if (name === 'backOffMultiplier' || name === 'reconnectDelayExponent') reconnect.factor = number();
    else if (name === 'useExponentialBackOff') exponential = flag();
    else if (name === 'maxReconnectAttempts') reconnect.maxAttempts = number();
    else if (name === 'startupMaxReconnectAttempts') options.connectAttempts = number() || 1;
    else if (name === 'timeout') options.receiptTimeout = number();
    else if (NO_EFFECT.test(given)) ignored.push(given);
    else throw invalidUrl(`has the unknown failover parameter ${quote(name)}`);
  }
  if (!exponential) reconnect.factor = 1;
  if (reconnect.maxAttempts === 0) options.reconnect = false;
  return options;
}
