import { promisify } from "node:util";
import type { Output } from "../output.js";

export const OUTPUT_COMPRESSIONS = ["gzip", "lz4", "none"] as const;
export type OutputCompression = (typeof OUTPUT_COMPRESSIONS)[number];

export function compressionNamedBy(path: string): OutputCompression {
  return /\.gz$/i.test(path) ? "gzip" : /\.lz4$/i.test(path) ? "lz4" : "none";
}

/** Each write becomes a frame of its own. Both formats define a file as any number of frames. */
export async function compressed(output: Output, compression: OutputCompression): Promise<Output> {
  if (compression === "none") return output;
  const pack = compression === "gzip" ? promisify((await import("node:zlib")).gzip) : await lz4Packer();
  return {
    name: output.name,
    live: output.live,
    write: async (bytes) => (bytes.length === 0 ? undefined : output.write(await pack(bytes))),
    commit: () => output.commit(),
    commitAside: () => output.commitAside(),
    discard: () => output.discard(),
  };
}

async function lz4Packer(): Promise<(bytes: Uint8Array) => Promise<Buffer>> {
  const library = (await import("./lz4.js")).lz4Library();
  return (bytes) => library.compressFrame(bytes, { contentChecksum: true });
}
