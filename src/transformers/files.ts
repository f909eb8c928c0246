/**
 * Finds a model's files as Transformers.js does, which keeps neither their bytes nor their paths:
 * in its cache, then in the local folder, then on the remote host.
 */
import { env, type PretrainedModelOptions } from '@huggingface/transformers';
import { nodeFiles, writeAtomically } from '../base/atomic-file.js';
import { crc32 } from '../base/crc32.js';
import { pause, pauseIsDue } from '../base/steps.js';
import { chunksOf } from '../onnx/files.js';

/** A file's path in Node, or its bytes. */
export type FileSource = string | Uint8Array;

export interface Found {
  source: FileSource;
  from: 'cache' | 'folder';
}

/** The name of a repository, where anything else is a path. */
const isRepository = (id: string): boolean =>
  /^(\b[\w.-]+\b\/)?\b[\w.-]{1,96}\b$/.test(id) && !/\.\.|--|\.(git|ipynb)$/.test(id);

const isUrl = (place: string): boolean => /^(https?|blob):/.test(place);
const join = (...parts: string[]): string =>
  parts.reduce((start, part) => `${start.replace(/\/$/, '')}/${part.replace(/^\//, '')}`);

const existing = (path: string): string | undefined =>
  nodeFiles().fs.existsSync(path) ? path : undefined;

async function contents(response: Response | string | undefined): Promise<FileSource | undefined> {
  if (typeof response !== 'object') return response;
  return response.status === 200 ? new Uint8Array(await response.arrayBuffer()) : undefined;
}

/** A response that is made from bytes copies them all at once, so it gets them as a stream. */
function responseOf(bytes: Uint8Array): Response {
  const chunks = chunksOf(bytes);
  const stream = new ReadableStream({
    async pull(controller) {
      if (pauseIsDue()) await pause();
      const { done, value } = chunks.next();
      if (done) controller.close();
      else controller.enqueue(value.slice());
    },
  });
  return new Response(stream, { headers: { 'content-length': String(bytes.length) } });
}

export async function bytesOf(source: FileSource): Promise<Uint8Array> {
  return typeof source === 'string' ? nodeFiles().fs.promises.readFile(source) : source;
}

export class ModelFiles {
  constructor(
    readonly id: string,
    private readonly options: PretrainedModelOptions,
  ) {}

  /** Every copy of a file, the one that Transformers.js would take first. */
  async *copies(file: string): AsyncGenerator<Found> {
    const { id, options } = this;
    const local = isRepository(id) ? join(env.localModelPath, id, file) : join(id, file);
    const fetched = async (url: string) => contents(await env.fetch(url));
    const places: [Found['from'], () => Promise<FileSource | undefined> | string | undefined][] = [
      ['cache', () => this.cached(local)],
      ['cache', () => this.cached(this.cacheKey(file))],
    ];
    if (env.allowLocalModels) {
      places.push([
        'folder',
        () => (env.useFS && !isUrl(local) ? existing(local) : fetched(local)),
      ]);
    }
    if (env.allowRemoteModels && !options.local_files_only && isRepository(id)) {
      places.push(['folder', () => fetched(this.remoteUrl(file))]);
    }
    for (const [from, look] of places) {
      // A place that cannot be reached does not have the file.
      const source = await Promise.resolve()
        .then(look)
        .catch(() => undefined);
      if (source !== undefined) yield { source, from };
    }
  }

  async read(file: string): Promise<FileSource> {
    for await (const { source } of this.copies(file)) return source;
    throw new Error(`${file} of ${this.id} could not be read a second time.`);
  }

  /** Puts a file where `copies` looks first. It does nothing if Transformers.js has no cache. */
  async keep(file: string, bytes: Uint8Array): Promise<void> {
    const key = this.cacheKey(file);
    const cache = await this.cache();
    if (typeof cache !== 'string') await cache?.put(key, responseOf(bytes));
    else await writeAtomically(nodeFiles().paths.join(cache, key), chunksOf(bytes));
  }

  /** A store of responses, or the path of a folder. */
  private async cache(): Promise<typeof env.customCache | string | undefined> {
    if (env.useCustomCache) return env.customCache;
    if (env.useBrowserCache) return caches.open(env.cacheKey);
    return env.useFSCache ? (this.options.cache_dir ?? env.cacheDir) : undefined;
  }

  private async cached(key: string): Promise<FileSource | undefined> {
    const cache = await this.cache();
    if (typeof cache === 'string') return existing(nodeFiles().paths.join(cache, key));
    return contents(await cache?.match(key));
  }

  private cacheKey(file: string): string {
    if (env.useCustomCache || env.useBrowserCache) return this.remoteUrl(file);
    const revision = this.options.revision ?? 'main';
    return join(this.cacheName, ...(revision === 'main' ? [] : [revision]), file);
  }

  private remoteUrl(file: string): string {
    const folder = env.remotePathTemplate
      .replaceAll('{model}', this.cacheName)
      .replaceAll('{revision}', encodeURIComponent(this.options.revision ?? 'main'));
    return join(env.remoteHost, folder, file);
  }

  /** A path could lead out of the cache, so a model that is named by one gets another name there. */
  private get cacheName(): string {
    const { id } = this;
    return isRepository(id) ? id : `tfjs-slide/${crc32(new TextEncoder().encode(id)).toString(16)}`;
  }
}
