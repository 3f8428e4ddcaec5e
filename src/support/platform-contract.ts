/** The part of a pino logger that is used. */
export interface Logger {
  debug(fields: object, message: string): void;
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
  isLevelEnabled?(level: string): boolean;
  child?(bindings: object, options: { level: string }): Logger;
}

/** How work is scheduled and where debug output goes. The browser build swaps the module that provides it. */
export interface Platform {
  /** Runs `work` outside the async context of its caller. */
  inEmptyContext<Value>(work: () => Value): Value;
  readonly timers: {
    setTimeout(callback: () => void, delay: number): unknown;
    clearTimeout(timer: never): void;
  };
  /** Runs once the code that is running now has finished, before any I/O. */
  soon(callback: () => void): void;
  /** Runs once pending I/O has had its turn. */
  later(callback: () => void): void;
  /** Keeps `postMessage` from taking memory that several owners share. Returns whether it could. */
  preventTransfer(memory: ArrayBufferLike): boolean;
  /** The debug categories that the environment asks for. */
  debugCategories(): string | undefined;
  debugLogger(): Logger;
}
