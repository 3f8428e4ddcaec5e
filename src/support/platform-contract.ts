/** The part of a pino logger that is used. */
export interface Logger {
  /** Logs the categories that the `debug` option asks for. */
  debug(fields: object, message: string): void;
  /** Logs new connections and clean disconnects. */
  info(fields: object, message: string): void;
  /** Logs lost connections and ignored options. */
  warn(fields: object, message: string): void;
  /** Logs errors that have no listener. */
  error(fields: object, message: string): void;
  /** Lets the client skip making records that would be dropped. */
  isLevelEnabled?(level: string): boolean;
  /** Makes a logger at debug level, for the `debug` option. */
  child?(bindings: object, options: { level: string }): Logger;
}

/** Runs `work` in an async context that was captured earlier. */
export type InContext = <Value>(work: () => Value) => Value;

/**
 * How work is scheduled and where debug output goes. `platform.ts` implements this for Node, and the browser
 * build uses `platform.browser.ts` in its place.
 */
export interface Platform {
  /** Runs `work` outside the async context of its caller. */
  readonly inEmptyContext: InContext;
  /**
   * Captures the caller's async context: the stores of `AsyncLocalStorage` in Node, and Angular's zone in a
   * browser. `ofClient` is the context in which the client was created. A client uses only one zone, so a
   * browser returns `ofClient` if it is given.
   */
  currentContext(ofClient?: InContext): InContext;
  readonly timers: {
    setTimeout(callback: () => void, delay: number): unknown;
    clearTimeout(timer: never): void;
  };
  /** Runs `callback` after the currently running code has finished, and before any I/O. */
  soon(callback: () => void): void;
  /** Runs `callback` after the event loop has handled pending I/O. */
  later(callback: () => void): void;
  /**
   * Stops `postMessage` from transferring a buffer that several message bodies share. Returns `false` if this
   * runtime cannot do that.
   */
  preventTransfer(memory: ArrayBufferLike): boolean;
  /** The debug categories that the environment asks for. */
  debugCategories(): string | undefined;
  debugLogger(): Logger;
}
