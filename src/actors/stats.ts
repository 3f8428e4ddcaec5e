import type { ToOwner } from './messages.js';

/** The traffic counters of a connection. */
export interface NetworkStats {
  /** Frames that were read. */
  framesReceived: number;
  /** Frames that were queued for writing. */
  framesSent: number;
  /** Bytes that were read. */
  bytesReceived: number;
  /** Bytes that were written. */
  bytesSent: number;
  /** Heart-beats that were read. */
  heartbeatsReceived: number;
  /** Heart-beats that were queued for writing. */
  heartbeatsSent: number;
  /** Bytes that wait to be written. */
  bufferedBytes: number;
}

export function emptyStats(): NetworkStats {
  return {
    framesReceived: 0,
    framesSent: 0,
    bytesReceived: 0,
    bytesSent: 0,
    heartbeatsReceived: 0,
    heartbeatsSent: 0,
    bufferedBytes: 0,
  };
}

export function addToStats(stats: NetworkStats, message: ToOwner): void {
  if (message.type === 'sent') {
    stats.framesSent += message.frames;
    stats.heartbeatsSent += message.heartbeats;
    stats.bytesSent += message.bytes;
    stats.bufferedBytes = message.bufferedBytes;
  } else if (message.type === 'received') {
    stats.framesReceived += message.frames;
    stats.heartbeatsReceived += message.heartbeats;
    stats.bytesReceived += message.bytes;
  }
}
