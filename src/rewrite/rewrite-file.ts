import { PcapdeckError } from "../base/errors.js";
import { describeFrames, Tally, type Warn, warnOnce } from "../base/warnings.js";
import { CacheFile } from "../classify/cache-file.js";
import { type Classifier, createClassifier, type Split, warningOfOneSide } from "../classify/classifier.js";
import { openCaptureOutput } from "../io/compression/compress.js";
import { isSameFile } from "../io/output.js";
import { type CaptureReader, eachBatch } from "../io/reader.js";
import { RereadableInput } from "../io/rereadable.js";
import { CaptureWriter, namesPcapng, pcapFormatFor } from "../io/writer.js";
import type { OutputFormat, WriterOptions } from "../io/writer-options.js";
import { Batch, Side } from "../packet/batch.js";
import { headersAskedFor, UNCONVERTED } from "./convert.js";
import type { RuleCount } from "./edit.js";
import { type EditSettings, Pipeline } from "./pipeline.js";
import { totalOf, type UnreachedCounts } from "./unreached.js";

export interface RewriteSettings {
  input: string;
  output: string;
  edits?: EditSettings;
  cacheFile?: string;
  split?: Split;
  /** By default the input's, as far as it can be written. */
  format?: OutputFormat;
  /** Fail if the input is cut short, or an edit could not serve a packet. */
  strict?: boolean;
  warn?: Warn;
  /** Ends the work, and leaves the output as it was. */
  signal?: AbortSignal;
  /** Sees every batch as it is written. */
  observe?(batch: Batch): void | Promise<void>;
}

export interface RewriteResult {
  packetsRead: number;
  packetsWritten: number;
  cutShort: boolean;
  rules: RuleCount[];
  /** With an edit of addresses or ports: the packets that it could not see into, by reason. */
  unreached?: UnreachedCounts;
  /** With a new link type: the packets that it cannot carry. */
  unconverted?: number;
}

/** Under --strict, an edit has left old addresses or ports. Nothing was written. */
export class IncompleteRewrite extends PcapdeckError {
  constructor(readonly result: RewriteResult) {
    super(`--strict: the edits could not see into ${totalOf(result.unreached)} of the frames, so nothing was written`);
  }
}

/** Edits a capture into another. The output appears whole or not at all, and may be the input. */
export async function rewriteFile(options: RewriteSettings): Promise<RewriteResult> {
  const warn = warnOnce(options.warn ?? (() => {}));
  const edits = options.edits ?? {};
  const pipeline = new Pipeline(edits, warn);
  const cache = options.cacheFile === undefined ? undefined : CacheFile.read(options.cacheFile);
  const classifier: Classifier | undefined = cache
    ? warningOfOneSide(cache, warn)
    : options.split && createClassifier(options.split, warn);
  const input = await RereadableInput.of(options.input, classifier?.learn !== undefined);
  let reader: CaptureReader | undefined;
  let writer: CaptureWriter | undefined;
  try {
    if (classifier?.learn) await eachBatch(await input.open({ warn, signal: options.signal }), classifier.learn);
    reader = await input.open({ warn, keepMetadata: true, signal: options.signal });
    await reader.peek();
    const writing = writeOptions(options, reader, pipeline);
    writer = new CaptureWriter(await openCaptureOutput(options.output), writing);
    const editor = new BatchEditor(pipeline, writer, reader, { ...options, format: writing.format });
    for (let batch = await reader.read(); batch; batch = await reader.read()) {
      writer.describe(reader.interfaces, reader.takeBlocks());
      classifier?.assign(batch);
      await editor.write(batch);
    }
    writer.describe(reader.interfaces, reader.takeBlocks());
    options.signal?.throwIfAborted();
    cache?.requireCount(reader.name, reader.packets);
    if (options.strict && reader.cutShort) throw new PcapdeckError(`--strict: ${reader.name} is cut short`);
    editor.requireConverted(reader.packets);
    const { unreached } = pipeline;
    const rules = pipeline.finish();
    const result = {
      packetsRead: reader.packets,
      packetsWritten: writer.packets,
      cutShort: reader.cutShort,
      rules,
      ...(unreached && { unreached }),
      ...(headersAskedFor(edits) && { unconverted: editor.unconverted.count }),
    };
    if (options.strict && totalOf(unreached) > 0) throw new IncompleteRewrite({ ...result, packetsWritten: 0 });
    await writer.commit();
    editor.unconverted.report(warn);
    classifier?.finish?.();
    if (writer.droppedAddresses)
      warn("name resolution and interface addresses were left out, as they would show the old addresses");
    return result;
  } finally {
    writer?.output.discard();
    reader?.close();
    input.close();
  }
}

function writeOptions(
  { format, output, edits = {} }: RewriteSettings,
  reader: CaptureReader,
  pipeline: Pipeline,
): WriterOptions {
  const natural = reader.container === "pcapng" || namesPcapng(output) ? "pcapng" : pcapFormatFor(reader.interfaces);
  const chosen = format ?? natural;
  // Readers cut packets to the snap length, so it is kept only if none can outgrow it.
  const grows =
    edits.enetVlan === "add" ||
    edits.fixlen === "pad" ||
    edits.dlt !== undefined ||
    edits.userDlink !== undefined ||
    edits.fragroute !== undefined ||
    edits.mtuFit;
  const keepsSnapLength = reader.container === "pcap" && chosen !== "pcapng" && !grows;
  return {
    format: chosen,
    snapLength: keepsSnapLength ? reader.interfaces[0]?.snapLength : undefined,
    linkType: pipeline.linkType,
    edited: !pipeline.isEmpty,
    withoutFrameChecks: edits.efcs || edits.userDlink !== undefined,
    hideAddresses: pipeline.changesAddresses,
  };
}

class BatchEditor {
  readonly unconverted: Tally;
  /** Packets that a cache file does not send get only the new link type, and stay so that it fits the output too. */
  private readonly unsentPipeline: Pipeline;
  private readonly part = new Batch();
  /** Only pcapng can keep a packet of the old link type beside those of the new. */
  private readonly keepsUnconverted: boolean;

  constructor(
    private readonly pipeline: Pipeline,
    private readonly writer: CaptureWriter,
    private readonly reader: CaptureReader,
    private readonly options: RewriteSettings,
  ) {
    const { dlt, hdlcAddress, hdlcControl, userDlt, userDlink, skipSoftErrors, efcs } = options.edits ?? {};
    this.unsentPipeline = new Pipeline({ dlt, hdlcAddress, hdlcControl, userDlt, userDlink, efcs }, () => {});
    this.keepsUnconverted = !skipSoftErrors && (options.format === "pcapng" || pipeline.linkType === undefined);
    const leftOut = skipSoftErrors ? "dropped" : "left out; --format=pcapng keeps them under their own link type";
    const fate = this.keepsUnconverted
      ? "written unchanged, under their own link type; --skip-soft-errors drops them"
      : leftOut;
    this.unconverted = new Tally((frames) => `the new link type cannot carry ${frames}: ${fate}`);
  }

  /** Packets are left out unasked only where the input keeps them, and something is left. */
  requireConverted(packets: number): void {
    const { count } = this.unconverted;
    const { edits, strict, input, output } = this.options;
    if (count === 0 || edits?.skipSoftErrors) return;
    if (!strict && (this.keepsUnconverted || (count < packets && !isSameFile(input, output)))) return;
    const cure =
      "--skip-soft-errors drops them, and without --strict, --format=pcapng keeps them under their own link type";
    throw new PcapdeckError(
      `the new link type cannot carry ${describeFrames(this.unconverted)}, so nothing was written. ${cure}`,
    );
  }

  async write(batch: Batch): Promise<void> {
    const { side, count } = batch;
    if (!side.subarray(0, count).includes(Side.None)) return this.emit(this.pipeline.run(batch));
    const { part } = this;
    for (let from = 0, to = 1; from < count; from = to++) {
      const unsent = side[from] === Side.None;
      while (to < count && (side[to] === Side.None) === unsent) to++;
      part.clear();
      for (let index = from; index < to; index++) part.addCopy(batch, index);
      if (unsent) part.side.fill(Side.Primary, 0, part.count);
      await this.emit((unsent ? this.unsentPipeline : this.pipeline).run(part));
    }
  }

  private async emit(batch: Batch): Promise<void> {
    const { interfaces } = this.reader;
    const { linkType } = batch;
    for (let index = 0; index < batch.count; index++) {
      if (linkType[index] !== UNCONVERTED) continue;
      this.unconverted.add(batch.number[index]);
      linkType[index] = interfaces[batch.interfaceId[index]].linkType;
      if (!this.keepsUnconverted) batch.side[index] = Side.None;
    }
    batch.compact();
    await this.options.observe?.(batch);
    await this.writer.write(batch, interfaces);
  }
}
