// The .xz container. Its streams and blocks are walked here, and a library decodes the LZMA2 inside them.
import { createCRC32, createCRC64, createSHA256, type IHasher } from "hash-wasm";
import { crc32 } from "../../packet/crc.js";
import type { ByteSource } from "../byte-source.js";
import { take, takeWord } from "./frames.js";
import { LZMA2_FILTER, Lzma2Decoder } from "./lzma2.js";

const MAGIC_START = 0x587a37fd;
const FOOTER_SIZE = 12;
const DELTA_FILTER = 3;
const [HAS_COMPRESSED_SIZE, HAS_UNCOMPRESSED_SIZE] = [0x40, 0x80];
/** By their id. The CRCs are stored little-endian. */
const CHECKS: Record<number, { create(): Promise<IHasher>; reversed: boolean }> = {
  1: { create: createCRC32, reversed: true },
  4: { create: createCRC64, reversed: true },
  10: { create: createSHA256, reversed: false },
};

export async function* unxz(source: ByteSource): AsyncGenerator<Uint8Array> {
  for (let word = await takeWord(source); word !== undefined; word = await takeWord(source)) {
    // Streams may be padded apart with zeros.
    if (word === 0) continue;
    if (word !== MAGIC_START) throw new Error("a stream is followed by something else");
    const check = verified((await take(source, 8)).subarray(2))[1] & 15;
    let blocks = 0;
    for (let [size] = await take(source, 1); size !== 0; [size] = await take(source, 1), blocks++) {
      const header = verified(Buffer.concat([Buffer.of(size), await take(source, size * 4 + 3)]));
      yield* block(source, header, check);
    }
    await skipIndex(source, blocks);
    if ((await take(source, FOOTER_SIZE)).toString("latin1", 10) !== "YZ") throw new Error("a stream has no footer");
  }
}

async function* block(source: ByteSource, header: Buffer, check: number): AsyncGenerator<Uint8Array> {
  const { dictionary, deltas } = parseFilters(header);
  const decoder = await Lzma2Decoder.open(dictionary);
  const hash = (await CHECKS[check]?.create())?.init();
  let compressed = 1;
  for (let [control] = await take(source, 1); control !== 0; [control] = await take(source, 1)) {
    const isPacked = control >= 0x80;
    const fields = await take(source, control >= 0xc0 ? 5 : isPacked ? 4 : 2);
    const size = (isPacked ? (control & 0x1f) << 16 : 0) + fields.readUInt16BE(0) + 1;
    const chunk = Buffer.concat([
      Buffer.of(control),
      fields,
      await take(source, isPacked ? fields.readUInt16BE(2) + 1 : size),
    ]);
    compressed += chunk.length;
    const decoded = decoder.decode(chunk, size);
    for (const undo of deltas) undo(decoded);
    hash?.update(decoded);
    yield decoded;
  }
  await take(source, -compressed & 3);
  const stored = await take(source, check === 0 ? 0 : 4 << Math.floor((check - 1) / 3));
  if (hash && (CHECKS[check].reversed ? stored.reverse() : stored).toString("hex") !== hash.digest())
    throw new Error("its checksum is wrong");
}

function parseFilters(header: Buffer): { dictionary: number; deltas: ((data: Buffer) => void)[] } {
  let at = 2;
  const skipNumber = (): void => {
    while (header[at++] & 0x80);
  };
  if (header[1] & HAS_COMPRESSED_SIZE) skipNumber();
  if (header[1] & HAS_UNCOMPRESSED_SIZE) skipNumber();
  const deltas: ((data: Buffer) => void)[] = [];
  for (; header[at] === DELTA_FILTER && deltas.length < (header[1] & 3); at += 3)
    deltas.unshift(deltaFilter(header[at + 2] + 1));
  if (header[at] !== LZMA2_FILTER) throw new Error("it uses a filter for machine code. Pipe it through xzcat");
  return { dictionary: header[at + 2], deltas };
}

/** Each byte was stored as its difference from the one `distance` before it. */
function deltaFilter(distance: number): (data: Buffer) => void {
  const history = new Uint8Array(distance);
  let position = 0;
  return (data) => {
    for (let at = 0; at < data.length; at++, position = (position + 1) % distance) {
      data[at] += history[position];
      history[position] = data[at];
    }
  };
}

/** The index counts the blocks, and has two numbers for each. Its first byte has been read. */
async function skipIndex(source: ByteSource, blocks: number): Promise<void> {
  const bytes = [0];
  const takeNumber = async (): Promise<number> => {
    for (let value = 0, weight = 1; weight < 2 ** 63; weight *= 128) {
      const [byte] = await take(source, 1);
      bytes.push(byte);
      value += (byte & 0x7f) * weight;
      if (byte < 0x80) return value;
    }
    throw new Error("its index is corrupt");
  };
  if ((await takeNumber()) !== blocks) throw new Error("its index counts other blocks than it has");
  for (let left = 2 * blocks; left > 0; left--) await takeNumber();
  verified(Buffer.concat([Buffer.from(bytes), await take(source, (-bytes.length & 3) + 4)]));
}

/** A header that ends in its CRC-32. */
function verified(header: Buffer): Buffer {
  const end = header.length - 4;
  if (crc32(header, 0, end) !== header.readInt32LE(end)) throw new Error("a header's checksum is wrong");
  return header;
}
