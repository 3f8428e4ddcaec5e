import type { StompError } from '../protocol/errors.js';
import { invalidOption } from '../protocol/invalid-option.js';

/** A server's URL, taken apart. */
export interface Endpoint {
  readonly kind: 'tcp' | 'webSocket' | 'other';
  readonly secure: boolean;
  readonly host: string;
  readonly port: number;
  /** The URL to dial: no credentials, but with its query. */
  readonly url: string;
  /** The URL to show: no query either, as that may hold a token. */
  readonly name: string;
  readonly login?: string;
  readonly passcode?: string;
  readonly virtualHost?: string;
}

const TCP_SCHEME = /^(stomps?|tcp|ssl|stomp(\+nio)?(\+ssl)?):$/;

/** No error here quotes the URL, because it may hold a password. */
export function invalidUrl(problem: string): StompError {
  return invalidOption('url', problem);
}

export function parseEndpoint(text: string): Endpoint {
  let url: URL;
  let login: string;
  let passcode: string;
  let path: string;
  try {
    url = new URL(text);
    login = decodeURIComponent(url.username);
    passcode = decodeURIComponent(url.password);
    path = decodeURIComponent(url.pathname);
  } catch {
    throw invalidUrl('must look like stomp://host:61613, with any credentials percent-encoded');
  }
  const { protocol, hostname } = url;
  const kind = TCP_SCHEME.test(protocol) ? 'tcp' : /^wss?:$/.test(protocol) ? 'webSocket' : 'other';
  // The parser drops tabs and line breaks, and would quietly change a password that has one.
  if (!hostname || /[\t\n\r]/.test(text.trim())) throw invalidUrl('must look like stomp://host:61613');
  if (url.pathname.includes('@') || url.hash || (kind === 'tcp' && url.search)) {
    throw invalidUrl('has a stray @, ? or #: percent-encode credentials, and pass settings as options');
  }

  const secure = /^(stomps|wss|https):|ssl:/.test(protocol);
  const defaultPort = kind === 'tcp' ? (secure ? 61614 : 61613) : secure ? 443 : 80;
  const port = url.port ? Number(url.port) : defaultPort;
  const name =
    kind === 'tcp' ? `${protocol}//${hostname}:${port}` : `${protocol}//${url.host}${url.pathname}`;
  return {
    kind,
    secure,
    host: hostname.replace(/^\[|\]$/g, ''),
    port,
    url: name + url.search,
    name,
    login: login || undefined,
    passcode: passcode || undefined,
    virtualHost: (kind === 'tcp' && path.slice(1)) || undefined,
  };
}
