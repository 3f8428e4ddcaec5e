// This file is CommonJS because only `require` loads a package lazily, synchronously and in a way that
// bundlers can see. Some tools read a `.cts` file as plain JavaScript, so the types are in `load.ts`.

export function requirePino() {
  return require('pino');
}

export function requireWs() {
  const ws = require('ws');
  if (ws.WebSocketServer) return ws;
  // Jest's jsdom environment resolves the package to its stub for browsers.
  try {
    return module.require(require.resolve('ws').replace(/browser\.js$/, 'index.js'));
  } catch {
    return ws;
  }
}
