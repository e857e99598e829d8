/** A map that remembers at least the last `size` keys set, and at most twice as many. */
export class Recent<Value> {
  private young = new Map<number, Value>();
  private old = new Map<number, Value>();

  constructor(private readonly size: number) {}

  get(key: number): Value | undefined {
    return this.young.get(key) ?? this.old.get(key);
  }

  set(key: number, value: Value): void {
    if (this.young.size >= this.size) {
      this.old = this.young;
      this.young = new Map();
    }
    this.young.set(key, value);
  }
}
