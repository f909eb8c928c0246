/** Finds and loads the addon, whether this code runs from its package or from a user's bundle. */
import { builtin } from '../../base/builtin.js';
import { ADDON_FINGERPRINT } from '../calls.js';
import type { FlatCall, Loops } from '../kernels.js';

export interface Addon {
  /** The instruction sets that this CPU runs, best first. Each loop takes a thread count first. */
  paths: {
    name: string;
    loops: Record<keyof Loops, (threads: number, ...call: FlatCall) => void>;
  }[];
  /** Asks for huge pages under a large array, and returns the offset of its first cache line. */
  prepare(array: Float32Array): number;
  /** From now on, calls of loops are only noted. Returns the backlog's ticket, which is never 0. */
  openBacklog(): number;
  /** Hands the noted calls to another thread. Their arrays must be kept until `finishBacklog`. */
  startBacklog(): void;
  /** Helps with the calls until they are done, and throws what one of them threw. */
  finishBacklog(ticket: number): void;
  /** A hash of the sources that it was built from. */
  fingerprint: string;
}

/** Why there is no addon, and how to get one. */
export interface NoAddon {
  reason: string;
  advice: string;
}

/** The name of a copy of addon/ that is deployed beside a bundle. */
const BESIDE_BUNDLE = 'tfjs-slide-addon';

const BUNDLE_ADVICE =
  `Copy node_modules/tfjs-slide/addon to a folder named ${BESIDE_BUNDLE} beside the bundle, ` +
  'or mark tfjs-slide as external in the bundler and install it there. In Next.js, set ' +
  "outputFileTracingIncludes: { '/**': ['./node_modules/tfjs-slide/{package.json,addon/*}'] }.";

const fs = () => process.getBuiltinModule('node:fs');
const paths = () => process.getBuiltinModule('node:path');
const requireFrom = (file: string) => process.getBuiltinModule('node:module').createRequire(file);

/** Returns a file's text, or '' if it cannot be read. */
export function readOrEmpty(path: string): string {
  try {
    return fs().readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}

/** As in 'darwin-arm64' or 'linux-x64-musl'. */
export function platformName(): string {
  const libraries = process.platform === 'linux' ? readOrEmpty('/proc/self/maps') : '';
  const musl = /\/ld-musl-[^/]*$|musl\/(lib\/)?libc\.so$/m.test(libraries);
  return `${process.platform}-${process.arch}${musl ? '-musl' : ''}`;
}

/** The file that this code is in. A CommonJS bundle has no `import.meta`, or that of its source. */
function thisFile(): string | undefined {
  try {
    if (paths().isAbsolute(__filename)) return __filename;
  } catch {
    // This is an ES module. `typeof __filename` cannot tell, since webpack answers it in advance.
  }
  const url: string | undefined = import.meta.url;
  if (!url?.startsWith('file:')) return undefined;
  return process.getBuiltinModule('node:url').fileURLToPath(url);
}

/** The top folder of the package, unless this code has been taken out of it. */
function ownPackage(file: string | undefined): string | undefined {
  if (!file || !/[\\/]kernels[\\/]native[\\/]find-addon\.[jt]s$/.test(file)) return undefined;
  // webpack gives a bundle the path of its source, where another version may have been installed.
  const calls = paths().join(file, `../../calls${paths().extname(file)}`);
  if (!readOrEmpty(calls).includes(ADDON_FINGERPRINT)) return undefined;
  const folder = paths().join(file, '../../../..');
  const has = (name: string) => fs().existsSync(paths().join(folder, name));
  return has('addon') || has('scripts/build-addon.js') ? folder : undefined;
}

function load(file: string, advice: string): Addon | NoAddon {
  try {
    return requireFrom(file)(file) as Addon;
  } catch (error) {
    const { name, code, message } = error as NodeJS.ErrnoException;
    // No other addon would be allowed either, so `advice` would be wrong.
    if (name === 'NotCapable' || code === 'ERR_DLOPEN_DISABLED') throw error;
    return { reason: `The addon did not load: ${message.split('\n')[0]}.`, advice };
  }
}

function loadFromPackage(folder: string, platform: string): Addon | NoAddon {
  const script = paths().join(folder, 'scripts/build-addon.js');
  const advice =
    'Install a release tarball, which has addons for Linux, macOS and Windows x64' +
    (process.platform === 'win32' ? '.' : `, or with GCC or Clang run: node "${script}" --force`);
  const file = paths().join(folder, 'addon', `${platform}.node`);
  if (fs().existsSync(file)) return load(file, advice);
  return { reason: `No addon was built for ${platform}.`, advice };
}

/** Where a bundle may find addons: in a copy beside it, or in the package if that is installed. */
function foldersNear(bundle: string): string[] {
  const beside = paths().join(bundle, '..', BESIDE_BUNDLE);
  try {
    const manifest = requireFrom(bundle).resolve('tfjs-slide/package.json');
    return [beside, paths().join(manifest, '../addon')];
  } catch {
    return [beside];
  }
}

function loadFromBundle(bundle: string | undefined, platform: string): Addon | NoAddon {
  const main = process.argv[1];
  const starts = [bundle, main && fs().existsSync(main) ? fs().realpathSync(main) : undefined];
  const files = starts
    .flatMap((start) => (start ? foldersNear(start) : []))
    .map((folder) => paths().join(folder, `${platform}.node`))
    .filter((file) => fs().existsSync(file));
  let failure: NoAddon | undefined;
  for (const file of files) {
    const addon = load(file, BUNDLE_ADVICE);
    if ('reason' in addon) {
      failure ??= addon;
    } else if (addon.fingerprint === ADDON_FINGERPRINT) {
      return addon;
    } else {
      const reason = `${file} is of another version of tfjs-slide than the bundle.`;
      failure ??= { reason, advice: `Make the bundle again. ${BUNDLE_ADVICE}` };
    }
  }
  const reason = `tfjs-slide is in a bundle, and no addon for ${platform} was found near it.`;
  return failure ?? { reason, advice: BUNDLE_ADVICE };
}

export function findAddon(): Addon | NoAddon {
  if (!builtin('fs')) {
    return {
      reason: 'The native engine runs only in Node.',
      advice: 'Use Node 20.19 or later for more speed and for threads.',
    };
  }
  try {
    const file = thisFile();
    const folder = ownPackage(file);
    return folder ? loadFromPackage(folder, platformName()) : loadFromBundle(file, platformName());
  } catch (error) {
    // Deno, and Node under --permission, may forbid even looking for it.
    return {
      reason: `The addon did not load: ${(error as Error).message.split('\n')[0]}.`,
      advice: 'Allow the program to read its own files and to load native code.',
    };
  }
}
