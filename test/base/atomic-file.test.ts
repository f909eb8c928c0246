import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { checkWritable, writeAtomically } from '../../src/base/atomic-file.js';
import { isTemporary, temporaryName } from '../../src/base/temporary-name.js';

let folder: string;
let path: string;
beforeEach(() => {
  folder = fs.mkdtempSync(join(tmpdir(), 'slide-'));
  path = join(folder, 'saved');
  fs.writeFileSync(path, 'old');
});
afterEach(() => {
  vi.restoreAllMocks();
  vi.unstubAllGlobals();
  fs.rmSync(folder, { recursive: true });
});

const write = (text: string, to = path) => writeAtomically(to, [Buffer.from(text)]);
const contents = () => fs.readFileSync(path, 'utf8');
const refusal = (code: string) => Object.assign(new Error(code), { code, syscall: 'rename' });

it('keeps the old file, and nothing else, when a write fails half-way', async () => {
  function* failing() {
    yield Buffer.from('new');
    throw new Error('cut short');
  }
  await expect(writeAtomically(path, failing())).rejects.toThrow('cut short');
  expect(contents()).toBe('old');
  expect(fs.readdirSync(folder)).toEqual(['saved']);
});

it('writes through a link', async () => {
  fs.symlinkSync(path, join(folder, 'link'));
  await write('new', join(folder, 'link'));
  expect(contents()).toBe('new');
  expect(fs.readdirSync(folder).sort()).toEqual(['link', 'saved']);
});

it('makes the target of a link that leads nowhere yet', async () => {
  fs.symlinkSync('releases/2', join(folder, 'current'));
  fs.symlinkSync('current/file', join(folder, 'link'));
  checkWritable(join(folder, 'link'));
  expect(fs.readdirSync(folder).sort()).toEqual(['current', 'link', 'saved']);
  await write('new', join(folder, 'link'));
  expect(fs.readFileSync(join(folder, 'releases/2/file'), 'utf8')).toBe('new');
  expect(fs.lstatSync(join(folder, 'link')).isSymbolicLink()).toBe(true);
});

it.each(['loop', 'missing/../loop'])('refuses a link that leads to itself: %s', async (target) => {
  fs.symlinkSync(target, join(folder, 'loop'));
  await expect(write('new', join(folder, 'loop'))).rejects.toThrow(/in a circle/);
});

it('clears what dead writers left, and spares what may be in use', async () => {
  const dead = 2147483646;
  const live = [temporaryName('saved'), `.saved.${dead}-1-1.tmp`, `.other.${dead}-0.tmp`];
  const stale = `.saved.${dead}-1-2.tmp`;
  const killed = [`.saved.${dead}-0.tmp`, live[0].replace(`.${process.pid}-`, `.${dead}-`)];
  for (const name of [...live, ...killed, stale]) fs.writeFileSync(join(folder, name), 'half');
  fs.utimesSync(join(folder, stale), 1, 1);
  await write('new');
  expect(fs.readdirSync(folder).sort()).toEqual([...live, 'saved'].sort());
  expect(live.every(isTemporary)).toBe(true);
});

it('writes a file whose name is as long as a name can be', async () => {
  const long = join(folder, 'é'.repeat(127));
  await write('new', long);
  expect(fs.readFileSync(long, 'utf8')).toBe('new');
});

it.skipIf(process.platform === 'win32').each([0o600, 0o666, 0o775])(
  'keeps the mode %i of the file that it replaces, whatever the umask',
  async (mode) => {
    fs.chmodSync(path, mode);
    await write('new');
    expect(fs.statSync(path).mode & 0o777).toBe(mode);
  },
);

it('flushes the file before renaming it', async () => {
  const [flush, rename] = [vi.spyOn(fs, 'fsync'), vi.spyOn(fs.promises, 'rename')];
  await write('new');
  expect(flush.mock.invocationCallOrder[0]).toBeLessThan(rename.mock.invocationCallOrder[0]);
});

it('tries a refused rename again, and lets no older save land after a newer one', async () => {
  const rename = vi.spyOn(fs.promises, 'rename');
  for (const code of ['EPERM', 'EBUSY', 'EACCES']) rename.mockRejectedValueOnce(refusal(code));
  await Promise.all([write('older'), write('newer')]);
  expect(contents()).toBe('newer');
  expect(rename).toHaveBeenCalledTimes(5);
});

it.each([
  ['EBUSY', 9, /another program is using it/],
  ['ENOSPC', 1, /the disk is full/],
])('gives up on a rename that fails with %s after %i tries', async (code, tries, message) => {
  vi.stubGlobal('setTimeout', (wake: () => void) => wake());
  const rename = vi.spyOn(fs.promises, 'rename').mockRejectedValue(refusal(code));
  await expect(write('new')).rejects.toThrow(message);
  expect(rename).toHaveBeenCalledTimes(tries);
  expect([contents(), fs.readdirSync(folder)]).toEqual(['old', ['saved']]);
});
