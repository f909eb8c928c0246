import { builtin } from './builtin.js';

const TABLE = Int32Array.from({ length: 256 }, (_, byte) => {
  for (let bit = 0; bit < 8; bit++) byte = (byte >>> 1) ^ (byte & 1 ? 0xedb88320 : 0);
  return byte;
});

/** The CRC-32 of zlib, for runtimes without zlib. */
export function portableCrc32(bytes: Uint8Array, previous = 0): number {
  let crc = ~previous;
  for (let i = 0; i < bytes.length; i++) crc = (crc >>> 8) ^ TABLE[(crc ^ bytes[i]) & 255];
  return ~crc >>> 0;
}

const native = builtin('zlib')?.crc32;

/** The CRC-32 of `bytes`, carrying on from that of the bytes before them. */
export function crc32(bytes: Uint8Array, previous = 0): number {
  // zlib takes an empty buffer's null pointer as a request to start again.
  return bytes.length === 0 ? previous : (native ?? portableCrc32)(bytes, previous);
}
