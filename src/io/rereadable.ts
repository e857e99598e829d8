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
    try {
      return new RereadableInput(path, await ScratchFile.of(source));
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
