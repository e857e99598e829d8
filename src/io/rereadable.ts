import { canReread, inputName, openBytes } from "./byte-source.js";
import { CaptureReader, type ReaderOptions } from "./reader.js";
import { ScratchFile } from "./scratch-file.js";

/** An input for work that takes several passes. A pipe is first copied to a temporary file. */
export class RereadableInput {
  private constructor(
    readonly path: string,
    private readonly copy: ScratchFile | undefined,
  ) {}

  /** Without `severalPasses` a pipe is left as it is, and can be opened once. */
  static async of(path: string, severalPasses: boolean): Promise<RereadableInput> {
    if (canReread(path) || !severalPasses) return new RereadableInput(path, undefined);
    const source = await openBytes(path);
    const copy = new ScratchFile();
    try {
      const chunk = Buffer.allocUnsafe(1 << 18);
      for (let size = await source.read(chunk, 0); size > 0; size = await source.read(chunk, 0))
        copy.append(chunk.subarray(0, size));
      return new RereadableInput(path, copy);
    } catch (error) {
      copy.close();
      throw error;
    } finally {
      source.close();
    }
  }

  open(options: ReaderOptions): Promise<CaptureReader> {
    return this.copy
      ? CaptureReader.from(this.copy.source(), inputName(this.path), options)
      : CaptureReader.open(this.path, options);
  }

  close(): void {
    this.copy?.close();
  }
}
