import { createRequire } from 'node:module';
import { requirePino, requireWs } from './packages.cjs';

declare const __webpack_require__: unknown;

let ws: typeof import('ws') | undefined;

export function loadWs(): typeof import('ws') {
  // webpack puts an empty module in place of the optional `bufferutil`, which `ws` would then call.
  const underWebpack = typeof __webpack_require__ === 'function';
  const load = (): typeof import('ws') => withRequire(requireWs);
  ws ??= underWebpack ? withTemporary(process.env, 'WS_NO_BUFFER_UTIL', '1', load) : load();
  return ws;
}

export function loadPino(): typeof import('pino') {
  return withRequire(requirePino);
}

/**
 * Provides a global `require` while `load` runs. In an ESM bundle from esbuild, CommonJS packages need it to
 * load Node's built-in modules.
 */
function withRequire<Value>(load: () => Value): Value {
  return withTemporary(globalThis, 'require', createRequire(process.execPath), load);
}

function withTemporary<Value>(target: object, name: string, value: unknown, work: () => Value): Value {
  if (name in target) return work();
  Reflect.set(target, name, value);
  try {
    return work();
  } finally {
    Reflect.deleteProperty(target, name);
  }
}
