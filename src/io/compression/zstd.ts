import { Decompress } from "fzstd";
import { createXXHash64 } from "hash-wasm";
import type { ByteSource } from "../byte-source.js";
import { ZSTD_MAGIC } from "../detect.js";
import { MAX_WINDOW, nextFrame, take } from "./frames.js";

const SINGLE_SEGMENT = 0x20;
const HAS_CHECKSUM = 0x04;
const RUN_LENGTH_BLOCK = 1;

/**
 * fzstd decodes the blocks. The frames (RFC 8878) are walked here, because it neither bounds its
 * memory nor verifies checksums.
 */
export async function* unzstd(source: ByteSource, firstMagic?: number): AsyncGenerator<Uint8Array> {
  for (let magic = firstMagic ?? (await nextFrame(source)); magic !== undefined; magic = await nextFrame(source)) {
    if (magic !== ZSTD_MAGIC) throw new Error("a frame is followed by something else");
    const header = await takeHeader(source);
    const hash = header[4] & HAS_CHECKSUM ? (await createXXHash64()).init() : undefined;
    const decoded: Uint8Array[] = [];
    const decoder = new Decompress((chunk) => decoded.push(chunk));
    decoder.push(header);
    for (let last = false; !last; ) {
      const blockHeader = await take(source, 3);
      const fields = blockHeader.readUIntLE(0, 3);
      last = (fields & 1) === 1;
      const size = ((fields >> 1) & 3) === RUN_LENGTH_BLOCK ? 1 : fields >> 3;
      const block = Buffer.concat([blockHeader, await take(source, size)]);
      // The decoder expects room for the checksum; the real one is read after the content has gone out.
      decoder.push(last && hash ? Buffer.concat([block, Buffer.alloc(4)]) : block, last);
      for (const chunk of decoded.splice(0)) {
        hash?.update(chunk);
        yield chunk;
      }
    }
    if (hash && (await take(source, 4)).readUInt32LE(0) !== Number.parseInt(hash.digest().slice(8), 16)) {
      throw new Error("its checksum is wrong");
    }
  }
}

async function takeHeader(source: ByteSource): Promise<Buffer> {
  const [flags] = await take(source, 1);
  if (flags & 3) throw new Error("it needs a dictionary");
  const single = (flags & SINGLE_SEGMENT) !== 0;
  const sizeField = flags >> 6 === 0 ? Number(single) : 1 << (flags >> 6);
  const rest = await take(source, Number(!single) + sizeField);
  const window = single
    ? rest.reduceRight((size, byte) => size * 256 + byte, 0)
    : 2 ** (10 + (rest[0] >> 3)) * (1 + (rest[0] & 7) / 8);
  if (window > MAX_WINDOW) throw new Error(`it needs a window above the limit of ${MAX_WINDOW >> 20} MiB`);
  const start = Buffer.from([0, 0, 0, 0, flags]);
  start.writeUInt32LE(ZSTD_MAGIC);
  return Buffer.concat([start, rest]);
}
