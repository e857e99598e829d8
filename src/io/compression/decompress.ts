import type { Duplex } from "node:stream";
import { loadOptional } from "../../base/load.js";
import { type ByteSource, ChunkSource } from "../byte-source.js";
import type { Compression } from "../detect.js";
import { MAX_WINDOW, StreamCutShort } from "./frames.js";

export async function decompress(source: ByteSource, compression: Compression): Promise<ByteSource> {
  return new ChunkSource(await chunksOf(source, compression), () => source.close());
}

async function chunksOf(source: ByteSource, compression: Compression): Promise<AsyncIterator<Uint8Array>> {
  switch (compression) {
    case "zstd":
      return (await import("./zstd.js")).unzstd(source);
    case "lz4":
      return (await import("./lz4.js")).unlz4(source);
    case "gzip":
      return through((await import("node:zlib")).createGunzip({ chunkSize: 1 << 18 }), source, 32 << 10);
    case "xz": {
      const lzma = loadOptional<typeof import("lzma-native")>("lzma-native", "xz");
      const options = { memlimit: 2 * MAX_WINDOW, synchronous: true, bufsize: 1 << 18 };
      return through(lzma.createDecompressor(options) as unknown as Duplex, source, 4 << 10);
    }
  }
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
  if (failure?.code === "Z_BUF_ERROR" || failure?.name === "LZMA_BUF_ERROR") throw new StreamCutShort();
  if (failure) throw failure;
}
