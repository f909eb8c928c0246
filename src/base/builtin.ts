interface Builtins {
  fs: typeof import('node:fs');
  os: typeof import('node:os');
  v8: typeof import('node:v8');
  zlib: typeof import('node:zlib');
}

/**
 * One of Node's modules, or undefined where it is not to be had. It is looked up and not imported,
 * so that bundlers for the browser see nothing. Once one has been found, others may be asked of
 * `process.getBuiltinModule` directly.
 */
export function builtin<Name extends keyof Builtins>(name: Name): Builtins[Name] | undefined {
  try {
    return globalThis.process?.getBuiltinModule?.(`node:${name}`) as Builtins[Name] | undefined;
  } catch {
    // Edge runtimes have the function only to refuse the call.
    return undefined;
  }
}
