import type { Batch } from "../packet/batch.js";
import {
  BadRecord,
  type Block,
  type CaptureInterface,
  type Container,
  checkPacketLength,
  FULL_SNAP_LENGTH,
  type Parser,
  Resolution,
  setTime,
} from "./capture.js";

export const PcapMagic = { Micro: 0xa1b2c3d4, Nano: 0xa1b23c4d, Modified: 0xa1b2cd34 } as const;
export const PCAP_FILE_HEADER = 24;
export const PCAP_RECORD_HEADER = 16;
const MODIFIED_RECORD_HEADER = 24;

export class PcapParser implements Parser {
  readonly container: Container;
  readonly interfaces: CaptureInterface[] = [];
  readonly blocks: Block[] = [];
  wanted = 0;
  doubt: string | undefined;
  private readonly headerSize: number;
  private readonly nanosPerTick: number;

  constructor(
    magic: number,
    private readonly littleEndian: boolean,
  ) {
    this.container = magic === PcapMagic.Modified ? "modified pcap" : "pcap";
    this.headerSize = magic === PcapMagic.Modified ? MODIFIED_RECORD_HEADER : PCAP_RECORD_HEADER;
    this.nanosPerTick = magic === PcapMagic.Nano ? 1 : 1000;
  }

  parse(batch: Batch, start: number, end: number): number {
    this.doubt = undefined;
    if (this.interfaces.length > 0) return this.parseRecords(batch, start, end);
    this.wanted = PCAP_FILE_HEADER;
    if (end - start < PCAP_FILE_HEADER) return start;
    this.parseFileHeader(batch.view, start);
    return this.parseRecords(batch, start + PCAP_FILE_HEADER, end);
  }

  private parseFileHeader(view: DataView, at: number): void {
    const { littleEndian } = this;
    const major = view.getUint16(at + 4, littleEndian);
    if (major !== 2) throw new BadRecord(`pcap version ${major} is not known`, at);
    const link = view.getUint32(at + 20, littleEndian);
    this.interfaces.push({
      linkType: link & 0xffff,
      linkFlags: link >>> 16,
      snapLength: view.getUint32(at + 16, littleEndian),
      resolution: this.nanosPerTick === 1 ? Resolution.Nano : Resolution.Micro,
      littleEndian,
    });
  }

  private parseRecords(batch: Batch, start: number, end: number): number {
    const { view, capacity, offset, length: lengths, wireLength } = batch;
    const { littleEndian, headerSize, nanosPerTick } = this;
    let at = start;
    let count = 0;
    let wanted = 0;
    for (; count < capacity; count++) {
      const length = at + headerSize > end ? 0 : view.getUint32(at + 8, littleEndian);
      if (at + headerSize + length > end) {
        wanted = headerSize + length;
        break;
      }
      offset[count] = at + headerSize;
      lengths[count] = length;
      wireLength[count] = view.getUint32(at + 12, littleEndian);
      setTime(batch, count, view.getUint32(at, littleEndian), view.getUint32(at + 4, littleEndian) * nanosPerTick);
      at += headerSize + length;
    }
    batch.count = count;
    describeAsPlain(batch, this.interfaces[0].linkType);
    this.wanted = wanted;
    if (wanted > headerSize) this.judgeHeader(view, at);
    return at;
  }

  private judgeHeader(view: DataView, at: number): void {
    const length = view.getUint32(at + 8, this.littleEndian);
    checkPacketLength(length, at);
    const { snapLength } = this.interfaces[0];
    const wireLength = view.getUint32(at + 12, this.littleEndian);
    if (length > Math.max(snapLength, FULL_SNAP_LENGTH) ? length !== wireLength : length > wireLength + 64) {
      this.doubt = `it claims a captured length of ${length} for a wire length of ${wireLength}`;
    }
  }
}

/** Fills the columns that are the same for every packet of a one-interface format. */
export function describeAsPlain(batch: Batch, linkType: number): void {
  batch.linkType.fill(linkType, 0, batch.count);
  batch.interfaceId.fill(0, 0, batch.count);
  batch.optionsLength.fill(0, 0, batch.count);
}
