import { loadPackage } from "../../base/load.js";
import { type ByteSource, readAtLeast } from "../byte-source.js";
import { ByteBuffer } from "../encoder.js";
import { StreamCutShort } from "./frames.js";

/** With null it moves on to the next whole byte. */
type BitReader = (count: number | null) => number;

/** The block decoder of unbzip2-stream. Its stream is not used, as it decodes all that it holds at once. */
interface BlockDecoder {
  /** Returns the size of the stream's blocks, in units of 100,000 bytes. */
  header(bits: BitReader): number;
  /** Returns the stream's CRC so far, or null at its end. */
  decompress(
    bits: BitReader,
    write: (byte: number) => void,
    work: Int32Array,
    size: number,
    crc: number,
  ): number | null;
}

/** 900,000 symbols of 20 bits, and their tables. */
const LARGEST_BLOCK = 2_300_000;

/** Decodes a block at a time, through any number of streams, as parallel compressors write them. */
export async function* unbzip2(source: ByteSource): AsyncGenerator<Uint8Array> {
  const decoder = Object.create(loadPackage<BlockDecoder>("unbzip2-stream/lib/bzip2.js")) as BlockDecoder;
  const input = Buffer.allocUnsafeSlow(2 * LARGEST_BLOCK);
  let [at, end, ended] = [0, 0, false];
  let [held, heldBits] = [0, 0];
  const bits: BitReader = (count) => {
    if (count === null) heldBits = 0;
    if (count === null) return 0;
    if (count > 24) return (bits(count - 16) << 16) | bits(16);
    for (; heldBits < count; heldBits += 8) {
      if (at === end) throw new StreamCutShort();
      held = (held << 8) | input[at++];
    }
    heldBits -= count;
    return (held >>> heldBits) & ((1 << count) - 1);
  };
  const output = new ByteBuffer();
  const write = (byte: number): void => {
    const place = output.claim(1);
    output.data[place] = byte;
  };
  const work = new Int32Array(900_000);
  let crc: number | null = null;
  for (let size = 0; ; ) {
    if (!ended && end - at < LARGEST_BLOCK) {
      end = input.copy(input, 0, at, end);
      at = 0;
      end += await readAtLeast(source, input.subarray(end), LARGEST_BLOCK - end);
      ended = end < LARGEST_BLOCK;
    }
    if (crc === null && at === end) return;
    if (crc === null && input[at] === 0) {
      // Tapes and block devices pad with zeros.
      while (at < end && input[at] === 0) at++;
      continue;
    }
    if (crc === null && !"BZh".startsWith(input.toString("latin1", at, Math.min(end, at + 3))))
      throw new Error("its last stream is followed by other data");
    output.used = 0;
    try {
      if (crc === null) size = 100_000 * decoder.header(bits);
      crc = decoder.decompress(bits, write, work, size, crc ?? 0);
    } catch (error) {
      throw error instanceof StreamCutShort ? error : new Error("a block is corrupt");
    }
    yield output.data.subarray(0, output.used);
  }
}
