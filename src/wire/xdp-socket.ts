import { constants } from "node:os";
import { sleep } from "../base/sleep.js";
import { Bytes } from "../packet/bytes.js";
import { checked, errno, Family, libc, Mapping, openSocket, SocketType, SystemCallError, setOption } from "./libc.js";
import type { Link } from "./links.js";

// From linux/if_xdp.h.
const SOL_XDP = 283;
const Option = { Offsets: 1, TxRing: 3, Umem: 4, FillRing: 5, CompletionRing: 6, Options: 8, TxBudget: 9 } as const;
const TX_RING_PAGE = 0x80000000;
const COMPLETION_RING_PAGE = 0x180000000;
const USE_NEED_WAKEUP = 8;
const IS_ZERO_COPY = 1;

export const RING_SIZE = 512;
/** No frame may cross a multiple of this. */
export const CHUNK_SIZE = 4096;
/** Room for a full ring of the largest frames, and below the usual limit on locked memory. */
const UMEM_SIZE = (RING_SIZE + 2) * CHUNK_SIZE;
/** The kernel frees the queue of a closed socket a moment later. */
const BIND_ATTEMPTS = 100;

/** A ring shared with the kernel, as 32-bit words. The other fields index them. */
export interface Ring {
  words: Uint32Array;
  producer: number;
  consumer: number;
  entries: number;
}

/** An AF_XDP socket set up to transmit only, which needs no XDP program. */
export class XdpSocket {
  readonly descriptor = openSocket(Family.Xdp, SocketType.Raw);
  readonly umem: Bytes;
  readonly transmit: Ring;
  readonly completion: Ring;
  readonly zeroCopy: boolean;
  private readonly mappings: Mapping[] = [];

  constructor(link: Link, queue: number) {
    try {
      this.umem = this.registerMemory();
      for (const ring of [Option.FillRing, Option.CompletionRing, Option.TxRing]) {
        checked("making its rings", setOption(this.descriptor, SOL_XDP, ring, RING_SIZE));
      }
      const offsets = this.read(Option.Offsets, new BigUint64Array(16));
      this.transmit = this.mapRing(offsets.subarray(4), 16, TX_RING_PAGE);
      this.completion = this.mapRing(offsets.subarray(12), 8, COMPLETION_RING_PAGE);
      this.bind(link, queue);
      this.zeroCopy = (this.read(Option.Options, new Uint32Array(1))[0] & IS_ZERO_COPY) !== 0;
      // Kernels before 6.17 lack this and send 32 frames a call, which only costs speed.
      setOption(this.descriptor, SOL_XDP, Option.TxBudget, RING_SIZE);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  close(): void {
    for (const mapping of this.mappings.splice(0)) mapping.unmap();
    libc().close(this.descriptor);
  }

  private registerMemory(): Bytes {
    const memory = new Mapping(UMEM_SIZE);
    this.mappings.push(memory);
    const registration = BigUint64Array.of(memory.address, BigInt(UMEM_SIZE), BigInt(CHUNK_SIZE));
    checked("locking its memory", setOption(this.descriptor, SOL_XDP, Option.Umem, registration));
    return new Bytes(Buffer.from(memory.buffer));
  }

  private read<Value extends ArrayBufferView>(option: number, value: Value): Value {
    checked("getsockopt", libc().getsockopt(this.descriptor, SOL_XDP, option, value, Uint32Array.of(value.byteLength)));
    return value;
  }

  private mapRing(offsets: BigUint64Array, entrySize: number, page: number): Ring {
    const [producer, consumer, entries] = Array.from(offsets, Number);
    const mapping = new Mapping(entries + RING_SIZE * entrySize, this.descriptor, page);
    this.mappings.push(mapping);
    return {
      words: new Uint32Array(mapping.buffer),
      producer: producer / 4,
      consumer: consumer / 4,
      entries: entries / 4,
    };
  }

  /** With neither mode demanded, the kernel takes zero-copy where the driver has it. */
  private bind(link: Link, queue: number): void {
    const address = Uint32Array.of(Family.Xdp | (USE_NEED_WAKEUP << 16), link.index, queue, 0);
    for (let attempt = 1; libc().bind(this.descriptor, address, address.byteLength) < 0; attempt++) {
      const code = errno();
      if (code !== constants.errno.EBUSY || attempt === BIND_ATTEMPTS)
        throw new SystemCallError(`binding queue ${queue}`, code);
      sleep(10e6);
    }
  }
}
