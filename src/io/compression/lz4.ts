import { createXXHash32, xxhash32 } from "hash-wasm";
import { loadOptional } from "../../base/load.js";
import type { ByteSource } from "../byte-source.js";
import { LZ4_LEGACY_MAGIC, LZ4_MAGIC } from "../detect.js";
import { nextFrame, take, takeWord } from "./frames.js";

const Flag = {
  Dictionary: 0x01,
  ContentChecksum: 0x04,
  ContentSize: 0x08,
  BlockChecksums: 0x10,
  Independent: 0x20,
} as const;
const STORED = 0x80000000;
const HISTORY = 1 << 16;
const LEGACY_BLOCK = 8 << 20;

export const lz4Library = () => loadOptional<typeof import("lz4-napi")>("lz4-napi", "lz4");

/** The library decodes blocks but cannot stream, so the frames are walked here. */
export async function* unlz4(source: ByteSource, firstMagic: number): AsyncGenerator<Uint8Array> {
  for (let magic: number | undefined = firstMagic; magic !== undefined; ) {
    if (magic === LZ4_LEGACY_MAGIC) {
      const following: number | undefined = yield* legacyFrame(source);
      magic = following === undefined ? undefined : await nextFrame(source, following);
    } else if (magic === LZ4_MAGIC) {
      yield* frame(source);
      magic = await nextFrame(source);
    } else throw new Error("a frame is followed by something else");
  }
}

async function* frame(source: ByteSource): AsyncGenerator<Uint8Array> {
  const [flags, sizes] = await take(source, 2);
  if (flags >> 6 !== 1) throw new Error("its frame version is not known");
  if (flags & Flag.Dictionary) throw new Error("it needs a dictionary");
  await take(source, flags & Flag.ContentSize ? 9 : 1);
  const largest = 1 << (8 + 2 * ((sizes >> 4) & 7));
  const hash = flags & Flag.ContentChecksum ? (await createXXHash32()).init() : undefined;
  let history: Buffer | undefined;
  for (;;) {
    const field = (await take(source, 4)).readUInt32LE(0);
    if (field === 0) break;
    if ((field & ~STORED) > largest) throw new Error("a block is larger than its frame allows");
    const block = await take(source, field & ~STORED);
    if (flags & Flag.BlockChecksums) await verify(source, await xxhash32(block));
    const decoded = field & STORED ? block : decodeBlock(block, largest, history);
    if (!(flags & Flag.Independent))
      history = Buffer.concat(history ? [history, decoded] : [decoded]).subarray(-HISTORY);
    hash?.update(decoded);
    yield decoded;
  }
  if (hash) await verify(source, hash.digest());
}

/** It has no end mark: a number too large for a block is the next frame's magic number, and is returned. */
async function* legacyFrame(source: ByteSource): AsyncGenerator<Uint8Array, number | undefined> {
  for (let size = await takeWord(source); size !== undefined; size = await takeWord(source)) {
    if (size > 2 * LEGACY_BLOCK) return size;
    yield decodeBlock(await take(source, size), LEGACY_BLOCK, undefined);
  }
  return undefined;
}

function decodeBlock(block: Buffer, largest: number, history: Buffer | undefined): Buffer {
  const room = Buffer.alloc(4);
  room.writeUInt32LE(largest);
  return lz4Library().uncompressSync(Buffer.concat([room, block]), history);
}

async function verify(source: ByteSource, digest: string): Promise<void> {
  if ((await take(source, 4)).readUInt32LE(0) !== Number.parseInt(digest, 16)) throw new Error("its checksum is wrong");
}
