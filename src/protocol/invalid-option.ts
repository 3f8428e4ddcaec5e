import { awaitedObject, memberProblem, object, type Rule, valueProblem } from '../support/option-rules.js';
import { WAIT_RULES, type WaitOptions } from '../support/wait.js';
import { quote, StompError } from './errors.js';

/** What people mean by the option names of other libraries. Each begins with the name of one of ours. */
const MEANT: Readonly<Record<string, string>> = {
  username: 'login',
  user: 'login',
  password: 'passcode',
  brokerurl: 'url',
  uri: 'url',
  host: 'url for the server, or virtualHost for the host header',
  port: 'url, such as stomp://localhost:61613',
  vhost: 'virtualHost',
  headers: 'connectHeaders',
  reconnectdelay: 'reconnect.initialDelay',
  heartbeatincoming: 'heartbeat.receive',
  heartbeatoutgoing: 'heartbeat.send',
  websocketfactory: 'webSocket.factory',
  agent: 'webSocket.agent',
  beforeconnect: 'credentials',
  correlationid: "headers: { 'correlation-id': … }",
  replyto: "headers: { 'reply-to': … }, or call request()",
  expiration: 'ttl',
  prefetchcount: 'prefetch',
  retry: 'retries',
  deadletter: 'onFailure: { deadLetter }',
  telemetry: 'instrumentation',
};

/** Errors name the option but never its value, which may be a credential. */
export function invalidOption(name: string, problem: string): StompError {
  return new StompError('INVALID_OPTION', `Option ${quote(name)} ${problem}`);
}

export function checkValue(value: unknown, rule: Rule, name: string): void {
  const found = valueProblem(value, rule, name);
  if (found) throw invalidOption(found.name, found.problem);
}

export function checkOptions(options: unknown, rules: Readonly<Record<string, Rule>>, prefix = ''): void {
  checkValue(options, object, 'options');
  checkMembers(options as object, rules, prefix);
}

function checkMembers(options: object, rules: Readonly<Record<string, Rule>>, prefix = ''): void {
  const found = memberProblem(options, rules, prefix);
  if (found)
    throw invalidOption(
      found.name,
      found.problem === 'is unknown' ? `is unknown${hint(found.name, rules)}` : found.problem,
    );
}

/**
 * Checks a call's options, and returns them as a plain object. Inherited options, such as the getters of a
 * class, are copied into it, because a later spread would drop them.
 */
export function readOptions<Options extends object>(
  options: Options,
  rules: Readonly<Record<string, Rule>>,
): Options {
  checkValue(options, awaitedObject, 'options');
  checkMembers(options, rules);
  if (Object.getPrototypeOf(options) === Object.prototype) return options;
  const own = { ...options };
  for (const name of Object.keys(rules) as (keyof Options)[]) if (name in options) own[name] = options[name];
  checkMembers(own, rules);
  return own;
}

function hint(name: string, rules: object): string {
  const plain = (text: string): string => text.toLowerCase().replace(/[-_]/g, '');
  const meant =
    Object.keys(rules).find((known) => plain(known) === plain(name)) ??
    (Object.keys(MEANT).includes(plain(name)) && MEANT[plain(name)]);
  return meant && (meant.split(/\W/)[0] as string) in rules ? `: use ${meant}` : '';
}

/** Checks a caller's options, and gives them a `timeout` if they have none. */
export function limitsOf(options: WaitOptions, defaultTimeout: number): WaitOptions & { timeout: number } {
  checkOptions(options, WAIT_RULES);
  return { timeout: options.timeout ?? defaultTimeout, signal: options.signal };
}
