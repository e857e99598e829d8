import { FlowKey } from "./flow-key.js";

/** A tuple's key in a Map: its hash, or the tuple itself if another has that hash. */
export type Slot = number | string;

/** A flow key that compares the whole tuple, so that not even a crafted collision joins two flows. */
export class ExactKey extends FlowKey {
  /** Where `find` found the tuple, or where it belongs. */
  slot: Slot = 0;
  private view: DataView = new DataView(new ArrayBuffer(0));
  private protocol = 0;
  private size = 0;
  private a = 0;
  private b = 0;
  private ports = 0;
  private collided = false;

  /** What was hashed last, as 16-bit units. The packet's bytes must still be there. */
  get tuple(): string {
    const { view, protocol, ports } = this;
    const units = [protocol >>> 16, protocol, ports >>> 16, ports];
    for (let at = 0; at < this.size; at += 2) units.push(view.getUint16(this.a + at), view.getUint16(this.b + at));
    return String.fromCharCode(...units);
  }

  /** The same as 32-bit words, of which it returns the number. The first tells that number too. */
  copyWords(words: Int32Array): number {
    const { view, size, a, b } = this;
    words[0] = (size << 24) | this.protocol;
    words[1] = this.ports;
    for (let at = 0; at < size; at += 2) words[2 + (at >> 1)] = (view.getUint16(a + at) << 16) | view.getUint16(b + at);
    return 2 + (size >> 1);
  }

  /** The entry of the tuple that was hashed last. A map's entries must all have been placed by one key. */
  find<Entry extends { tuple: string }>(entries: ReadonlyMap<Slot, Entry>): Entry | undefined {
    this.slot = this.value;
    const holder = entries.get(this.slot);
    if (holder ? this.is(holder.tuple) : !this.collided) return holder;
    this.collided = true;
    const { tuple } = this;
    const displaced = entries.get(tuple);
    if (holder || displaced) this.slot = tuple;
    return displaced;
  }

  protected override ofWords(
    protocol: number,
    size: number,
    view: DataView,
    a: number,
    b: number,
    ports: number,
  ): this {
    this.view = view;
    this.protocol = protocol;
    this.size = size;
    this.a = a;
    this.b = b;
    this.ports = ports;
    return super.ofWords(protocol, size, view, a, b, ports);
  }

  /** Makes no string, for it runs on every packet. */
  private is(tuple: string): boolean {
    const { view, size, a, b } = this;
    if (tuple.length !== 4 + size || wordAt(tuple, 0) !== this.protocol || wordAt(tuple, 2) !== this.ports)
      return false;
    for (let at = 0; at < size; at += 2)
      if (wordAt(tuple, 4 + at) !== ((view.getUint16(a + at) << 16) | view.getUint16(b + at))) return false;
    return true;
  }
}

function wordAt(units: string, at: number): number {
  return (units.charCodeAt(at) << 16) | units.charCodeAt(at + 1);
}
