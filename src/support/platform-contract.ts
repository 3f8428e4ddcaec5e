/** The part of a pino logger that is used. */
export interface Logger {
  /** Takes the records that the `debug` option asks for. */
  debug(fields: object, message: string): void;
  /** Takes connections and clean disconnects. */
  info(fields: object, message: string): void;
  /** Takes lost connections and ignored options. */
  warn(fields: object, message: string): void;
  /** Takes errors that nobody listens for. */
  error(fields: object, message: string): void;
  /** Lets the client skip making records that would be dropped. */
  isLevelEnabled?(level: string): boolean;
  /** Makes a logger at debug level, for the `debug` option. */
  child?(bindings: object, options: { level: string }): Logger;
}

/** Runs `work` in an async context that was noted earlier. */
export type InContext = <Value>(work: () => Value) => Value;

/** How work is scheduled and where debug output goes. The browser build swaps the module that provides it. */
export interface Platform {
  /** Runs `work` outside the async context of its caller. */
  readonly inEmptyContext: InContext;
  /**
   * Notes the caller's async context: the stores of `AsyncLocalStorage` in Node, and Angular's zone in a browser.
   * A client has only one zone, so in a browser this returns `ofClient` if that is given.
   */
  currentContext(ofClient?: InContext): InContext;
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
