import { promisify } from "node:util";
import { PcapdeckError } from "../../base/errors.js";
import { type Output, openOutput } from "../output.js";

export const OUTPUT_COMPRESSIONS = ["gzip", "lz4", "none"] as const;
export type OutputCompression = (typeof OUTPUT_COMPRESSIONS)[number];

function compressionNamedBy(path: string): OutputCompression {
  const unwritable = /\.(zst|xz|bz2)$/i.exec(path)?.[0];
  if (unwritable)
    throw new PcapdeckError(
      `cannot write ${path}: ${unwritable} is only read. Name a .gz or .lz4 file, or pipe - to a compressor`,
    );
  return /\.gz$/i.test(path) ? "gzip" : /\.lz4$/i.test(path) ? "lz4" : "none";
}

/** The output for a capture, which is compressed if its name says so. */
export async function openCaptureOutput(path: string, compression = compressionNamedBy(path)): Promise<Output> {
  const pack =
    compression === "gzip" ? promisify((await import("node:zlib")).gzip) : compression === "lz4" && (await lz4Packer());
  const output = await openOutput(path);
  return pack ? compressed(output, pack) : output;
}

/** Each write becomes a frame of its own. Both formats define a file as any number of frames. */
function compressed(output: Output, pack: (bytes: Uint8Array) => Promise<Buffer>): Output {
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
