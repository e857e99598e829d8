import { loadPackage } from "../../base/load.js";
import { crc32 } from "../../packet/crc.js";

/** XZ Embedded as WebAssembly, from the package xz-decompress. */
interface Exports {
  memory: { buffer: ArrayBuffer };
  create_context(): number;
  supply_input(context: number, size: number): void;
  get_next_output(context: number): number;
}

interface XzPackage {
  XzReadableStream: { _getModuleInstance(): Promise<void>; _moduleInstance: { exports: Exports } };
}

/** The 32-bit words at the start of a context. */
enum Context {
  bufferSize = 0,
  input = 1,
  inputPosition = 2,
  inputSize = 3,
  output = 4,
  outputPosition = 5,
  words = 6,
}
/** The code of the largest dictionary that the decoder takes: 64 MiB, as `xz -9` has. */
const MAX_DICTIONARY = 28;
export const LZMA2_FILTER = 0x21;

/**
 * Decodes the LZMA2 chunks of one block. The package's own stream class runs only one stream at a time, and stops at
 * the end of the first. So its module is driven here, and the package's version is pinned.
 */
export class Lzma2Decoder {
  private readonly context: number;

  private constructor(private readonly module: Exports) {
    this.context = module.create_context();
  }

  /** Each has a module of its own, whose memory goes when it does. */
  static async open(dictionary: number): Promise<Lzma2Decoder> {
    const { XzReadableStream } = loadPackage<XzPackage>("xz-decompress");
    await XzReadableStream._getModuleInstance();
    const decoder = new Lzma2Decoder(XzReadableStream._moduleInstance.exports);
    // The module wants a whole stream, so it is shown the start of one without a check.
    const blockHeader = Buffer.of(2, 0, LZMA2_FILTER, 1, Math.min(dictionary, MAX_DICTIONARY), 0, 0, 0);
    decoder.decode(
      Buffer.concat([Buffer.from("\xfd7zXZ\0", "latin1"), withCrc(Buffer.of(0, 0)), withCrc(blockHeader)]),
      0,
    );
    return decoder;
  }

  /** One chunk, with its header, which says how many bytes come of it. */
  decode(chunk: Buffer, size: number): Buffer {
    const { module, context } = this;
    const decoded = Buffer.allocUnsafe(size);
    const state = (): Uint32Array => new Uint32Array(module.memory.buffer, context, Context.words);
    const drained = (): boolean => state()[Context.inputPosition] === state()[Context.inputSize];
    for (let fed = 0, done = 0; fed < chunk.length || !drained() || done < size; ) {
      if (drained() && fed < chunk.length) {
        const piece = chunk.subarray(fed, fed + state()[Context.bufferSize]);
        new Uint8Array(module.memory.buffer).set(piece, state()[Context.input]);
        module.supply_input(context, piece.length);
        fed += piece.length;
      }
      const failed = module.get_next_output(context) !== 0;
      const words = state();
      if (failed || done + words[Context.outputPosition] > size)
        throw new Error("a block is corrupt, or needs a dictionary above 64 MiB");
      decoded.set(new Uint8Array(module.memory.buffer, words[Context.output], words[Context.outputPosition]), done);
      done += words[Context.outputPosition];
      words[Context.outputPosition] = 0;
    }
    return decoded;
  }
}

function withCrc(bytes: Buffer): Buffer {
  const sum = Buffer.alloc(4);
  sum.writeInt32LE(crc32(bytes, 0, bytes.length));
  return Buffer.concat([bytes, sum]);
}
