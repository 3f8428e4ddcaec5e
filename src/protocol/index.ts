export { frames } from './builders.js';
export { type Decoded, type DecoderOptions, FrameDecoder, type Limits } from './decoder.js';
export { type EncodeOptions, encodeFrame } from './encoder.js';
export { type ErrorCode, StompError } from './errors.js';
export {
  type AckMode,
  type Body,
  type Command,
  type Frame,
  type FrameHeaders,
  headerValues,
  type OutgoingFrame,
  type OutgoingHeaders,
  type Version,
} from './frame.js';
export {
  type Agreement,
  connectFrame,
  type HandshakeOptions,
  type Heartbeat,
  negotiate,
} from './handshake.js';
export { Session, type SessionOptions, type SessionStep } from './session.js';
