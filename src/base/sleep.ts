const never = new Int32Array(new SharedArrayBuffer(4));

/** Blocks the thread for at least `nanos`. Unlike a timer, it can wait for less than a millisecond. */
export function sleep(nanos: number): void {
  Atomics.wait(never, 0, 0, nanos / 1e6);
}
