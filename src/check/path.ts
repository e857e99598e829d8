import type { Batch } from "../packet/batch.js";
import type { Layers } from "../packet/layers.js";

/** What differs between testing an inline device and testing a router: how frames are addressed. */
export interface Path {
  /** Sees each packet as the script is written. False leaves it out. */
  admit(packet: Layers, side: number): boolean;
  /** Called for each flow's packets up to its first answer, which it may change. `opens` marks the first. */
  distinguish?(packet: Layers, signature: number, flow: number, opens: boolean): void;
  /** Called when the script is complete, before any of it is sent. */
  prepare(): Promise<void>;
  /** Gives a frame its MACs, just before it is sent. */
  address(batch: Batch, index: number): void;
  /** Sees what arrives first. True if it was the path's own business; an answer to it is added to `out`. */
  hear?(packet: Layers, side: number, out: Batch): boolean;
  /** Why packets may not have come out, other than the device's rules. */
  doubt?(): string | undefined;
}
