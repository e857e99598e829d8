import type { Channel } from "./channel.js";

export interface Waits {
  /** Seconds for an answer to start, or to go on while it is as expected. */
  timeout: number;
  /** Seconds of silence that end an answer whose length cannot be known. */
  settle: number;
}

/**
 * Takes the peer's next message; undefined if none came. A stream has no marks between messages. While the bytes are
 * those expected, the recorded length is the end. Once they differ so may the length, and silence is the end.
 */
export async function receiveMessage(
  channel: Channel,
  expected: Buffer,
  following: { data: Buffer; atOnce: boolean } | undefined,
  waits: Waits,
): Promise<Buffer | undefined> {
  if (channel.isStream && expected.length === 0) return expected;
  await channel.until(() => channel.inbox.length > 0 || channel.ended, waits.timeout);
  if (channel.inbox.length === 0) return undefined;
  if (!channel.isStream) return channel.take();

  const agreement = new Agreement(channel, expected);
  while (agreement.holds() && channel.waiting < expected.length) {
    if (!(await moreArrives(channel, waits.timeout))) return channel.take();
  }
  if (agreement.holds()) {
    const extra = channel.peek().subarray(expected.length);
    const isNext = following && (following.atOnce || startAlike(extra, following.data));
    if (extra.length === 0 || isNext) return channel.take(expected.length);
  }
  // A peer that never falls silent is cut off.
  const deadline = performance.now() + waits.timeout * 1000;
  const size = following?.atOnce ? expected.length : Number.POSITIVE_INFINITY;
  while (channel.waiting < size && performance.now() < deadline && (await moreArrives(channel, waits.settle)));
  if (!following?.atOnce) return channel.take();
  const nextAt = following.data.length > 0 ? channel.peek().indexOf(following.data, 1) : -1;
  return channel.take(nextAt > 0 ? nextAt : size);
}

export async function moreArrives(channel: Channel, seconds: number): Promise<boolean> {
  const before = channel.waiting;
  await channel.until(() => channel.waiting > before || channel.ended, seconds);
  return channel.waiting > before;
}

function startAlike(a: Buffer, b: Buffer): boolean {
  const size = Math.min(a.length, b.length);
  return a.compare(b, 0, size, 0, size) === 0;
}

/** Whether all that has arrived is as expected. It looks at each piece once. */
class Agreement {
  private pieces = 0;
  private size = 0;
  private agrees = true;

  constructor(
    private readonly channel: Channel,
    private readonly expected: Buffer,
  ) {}

  holds(): boolean {
    const { inbox } = this.channel;
    for (; this.agrees && this.pieces < inbox.length; this.size += inbox[this.pieces++].length)
      this.agrees = startAlike(inbox[this.pieces], this.expected.subarray(this.size));
    return this.agrees;
  }
}
