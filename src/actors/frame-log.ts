import { bodyBytes } from '../protocol/body.js';
import { toText } from '../protocol/bytes.js';
import type { OutgoingFrame } from '../protocol/frame.js';
import { maskHeaders, type Redact } from '../protocol/redaction.js';
import type { Log } from '../support/log.js';

const LOGGED_BODY_BYTES = 1024;

export function logFrame(log: Log, redact: Redact, frame: OutgoingFrame, direction: string): void {
  const { command, headers = {} } = frame;
  const body = bodyBytes(frame.body);
  log.command?.({ direction, command, bodyBytes: body.length }, 'frame');
  log.header?.({ direction, command, headers: maskHeaders(headers, redact) }, 'headers');
  if (body.length === 0) return;
  // Mask secrets before truncating to LOGGED_BODY_BYTES. Truncating first could cut a secret in half, and the
  // remaining half would not be recognised and masked.
  log.body?.(
    {
      direction,
      command,
      body: redact(toText(body.subarray(0, 8 * LOGGED_BODY_BYTES))).slice(0, LOGGED_BODY_BYTES),
    },
    'body',
  );
}
