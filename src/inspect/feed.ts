import { PcapdeckError } from "../base/errors.js";
import type { Warn } from "../base/warnings.js";
import type { Batch } from "../packet/batch.js";
import { frameAt, summaryOf } from "./frame.js";
import { Intake } from "./intake.js";
import type { PacketList } from "./packet-list.js";
import type { PacketReader } from "./packet-reader.js";
import type { Hearer } from "./station.js";

/** Short, because loading the page takes many turns of the event loop. */
const TURN_MILLISECONDS = 4;
const MOST_BLOCKS = 10_000;

/** Brings packets into the list: from files, and from the interface. */
export class Feed implements Hearer {
  /** Files being read. */
  loading = 0;
  paused = false;
  missedInPause = 0;

  /** Without `live`, the interface gives only answers. */
  constructor(
    private readonly list: PacketList,
    private readonly warn: Warn,
    private readonly live?: Intake,
  ) {}

  get capturing(): boolean {
    return this.live?.full === false;
  }

  /** Lists a file's packets while the page is served, and returns the id of the first. Those before damage stay. */
  async load(reader: PacketReader, intake = new Intake()): Promise<number | undefined> {
    const { pages, blocks } = this.list;
    let first: number | undefined;
    this.loading++;
    try {
      for (let turn = performance.now(); !intake.full; ) {
        const batch = await reader.read();
        blocks.push(...reader.takeBlocks().slice(0, MOST_BLOCKS - blocks.length));
        if (!batch) break;
        const interfaceIds = reader.interfaces.map((source) => pages.interfaces.idOf(source, source.linkType));
        for (let index = 0; index < batch.count; index++) {
          if (!intake.takes(batch, index)) continue;
          const id = this.add(batch, index, interfaceIds[batch.interfaceId[index]]);
          first ??= id;
        }
        if (performance.now() - turn < TURN_MILLISECONDS) continue;
        await new Promise(setImmediate);
        turn = performance.now();
      }
    } catch (error) {
      if (!(error instanceof PcapdeckError)) throw error;
      this.warn(error.message);
    } finally {
      this.loading--;
      reader.close();
    }
    return first;
  }

  heard(batch: Batch, index: number): number | undefined {
    if (!this.live) return undefined;
    if (!this.paused) return this.live.takes(batch, index) ? this.addHeard(batch, index) : undefined;
    if (this.live.selector.selects(batch, index)) this.missedInPause++;
    return undefined;
  }

  answered(batch: Batch, index: number, id = this.addHeard(batch, index)): { id: number; summary: string } {
    this.list.pin(id);
    return { id, summary: summaryOf(frameAt(batch, index)) };
  }

  private addHeard(batch: Batch, index: number): number {
    return this.add(batch, index, this.list.pages.interfaces.idOf(undefined, batch.linkType[index]));
  }

  private add(batch: Batch, index: number, interfaceId: number): number {
    this.list.noteTime(batch.seconds[index], batch.nanos[index]);
    return this.list.pages.addCopy(batch, index, interfaceId);
  }
}
