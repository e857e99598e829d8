import type { Duplex } from "node:stream";
import { type ByteSource, ChunkSource } from "../byte-source.js";
import { type Compression, LZ4_LEGACY_MAGIC, LZ4_MAGIC } from "../detect.js";
import { nextFrame, StreamCutShort } from "./frames.js";

/** zstd and lz4 share their skippable frames, so which of the two it is shows only at the first frame with content. */
export async function decompress(
  source: ByteSource,
  detected: Compression,
): Promise<{ source: ByteSource; compression: Compression }> {
  const opened = (compression: Compression, chunks: AsyncIterator<Uint8Array>) => ({
    compression,
    source: new ChunkSource(chunks, () => source.close()),
  });
  if (detected === "xz") return opened(detected, (await import("./xz.js")).unxz(source));
  if (detected === "bzip2") return opened(detected, (await import("./bzip2.js")).unbzip2(source));
  if (detected === "gzip")
    return opened(
      detected,
      through((await import("node:zlib")).createGunzip({ chunkSize: 1 << 18 }), source, 32 << 10),
    );
  const magic = await nextFrame(source);
  if (magic === LZ4_MAGIC || magic === LZ4_LEGACY_MAGIC)
    return opened("lz4", (await import("./lz4.js")).unlz4(source, magic));
  return opened("zstd", (await import("./zstd.js")).unzstd(source, magic));
}

/**
 * Feeds a decoder one slice at a time. Piping would drop what it had decoded when it meets a cut, and the
 * slice, times the format's highest ratio, bounds memory.
 */
async function* through(decoder: Duplex, source: ByteSource, sliceSize: number): AsyncGenerator<Uint8Array> {
  const decoded: Buffer[] = [];
  let failure: (Error & { code?: unknown }) | undefined;
  let ended = false;
  let wake = (): void => {};
  decoder.on("data", (chunk: Buffer) => decoded.push(chunk));
  decoder.on("error", (error) => {
    failure ??= error;
    wake();
  });
  decoder.on("end", () => {
    ended = true;
    wake();
  });
  while (!failure && !ended) {
    const slice = Buffer.allocUnsafe(sliceSize);
    const size = await source.read(slice, 0);
    if (!failure && !ended) {
      await new Promise<void>((resolve) => {
        wake = resolve;
        if (size === 0) decoder.end();
        else decoder.write(slice.subarray(0, size), (error) => error ?? setImmediate(resolve));
      });
    }
    yield* decoded.splice(0);
  }
  if (failure?.code === "Z_BUF_ERROR") throw new StreamCutShort();
  if (failure) throw failure;
}
