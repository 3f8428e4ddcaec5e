import { toBytes, toText } from './bytes.js';
import { type ErrorCode, printable, StompError } from './errors.js';
import { createHeaders, type Frame, type OutgoingHeaders } from './frame.js';

/** Masks a connection's credentials in text. */
export type Redact = (text: string) => string;

const MASK = '***';
const SECRET_NAME = /login|pass|auth|token|secret|key|cookie|credential/i;

/** Masks whole-word appearances of the values of those headers that look like credentials. */
export function redactorFor({ login, ...others }: OutgoingHeaders): Redact {
  const secrets = Object.entries(others)
    .flatMap(([name, value]) => (SECRET_NAME.test(name) && value ? value : []))
    // A server may quote a token without its scheme.
    .flatMap((value) => [`${value}`, `${value}`.replace(/^(Bearer|Basic) +/i, '')]);
  const patterns = [...secrets, `${login ?? ''}`]
    .filter(Boolean)
    .sort((a, b) => b.length - a.length)
    .map((secret) => secret.replace(/[^\w\u0080-\uffff]/g, '\\$&'));
  if (patterns.length === 0) return (text) => text;
  return (text) =>
    text.replace(
      new RegExp(`(^|\\W|\\\\[cnr])(${patterns.join('|')})(?!\\w)`, 'g'),
      (all, before, found, at) => {
        // A login such as `app` is often a part of names, such as `app.orders`, which are no secret.
        const around = `${text[at - 1] ?? ''}${before}\0${text.slice(at + all.length, at + all.length + 2)}`;
        return !secrets.includes(found) && /\w[.-]\0|\0[.-]\w/.test(around) ? all : before + MASK;
      },
    );
}

export function maskHeaders(headers: OutgoingHeaders, redact: Redact): Record<string, string | undefined> {
  const masked = createHeaders();
  for (const [name, value] of Object.entries(headers)) {
    if (value !== undefined && value !== null)
      masked[name] = SECRET_NAME.test(name) ? MASK : redact(`${value}`);
  }
  return masked;
}

/** Servers quote the offending frame in an ERROR, and that frame may be CONNECT. */
export function redactFrame({ command, headers, body }: Frame, redact: Redact): Frame {
  return { command, headers: maskHeaders(headers, redact), body: toBytes(redact(toText(body))) };
}

/** What an ERROR frame says: its `message` header, then its body up to any stack trace. */
export function brokerText(frame: Frame): string {
  const summary = frame.headers.message ?? '';
  const detail = toText(frame.body).split(/\n\s+at /, 1)[0] as string;
  return printable(detail.includes(summary) ? detail : detail ? `${summary}: ${detail}` : summary);
}

export function brokerError(code: ErrorCode, context: string, error: Frame, redact: Redact): StompError {
  const frame = redactFrame(error, redact);
  return new StompError(code, `${context}: ${brokerText(frame) || 'no reason given'}`, { frame });
}
