// Sending and receiving: once, in a loop, and as a flood. Each comes for layer 3, and with a p for layer 2.
import type { Packet } from "../packet/fields/packet.js";
import { checkOptions, type OptionKinds } from "./arguments.js";
import { listOf, type Packets } from "./batches.js";
import { type Answer, Exchange, type ExchangeOptions, sentCopy } from "./exchange.js";
import { WAY_OPTIONS, WayOut } from "./way-out.js";

export interface SrResult {
  /** In the order that the answers came. */
  answered: Answer[];
  unanswered: Packet[];
  /** Packets that the kernel dropped because they were not read in time. Above 0, answers may be missing. */
  drops: number;
}

export interface SrOptions extends ExchangeOptions {
  /** Seconds to wait after the last packet. Default: 2. */
  timeout?: number;
  /** Seconds from one packet to the next. */
  inter?: number;
  /** Send the unanswered again this often. If negative, until that many retries in a row have brought nothing. */
  retry?: number;
  /** Take every answer to a request, and so wait for the whole timeout. */
  multi?: boolean;
}

export interface SrLoopOptions extends ExchangeOptions {
  /** How many rounds. By default it goes on until the signal. */
  count?: number;
  /** Seconds from the start of one round to the next. Default: 1. */
  inter?: number;
  /** Seconds to wait for a round's answers. Default: 2. */
  timeout?: number;
  multi?: boolean;
  prn?(answer: Answer): void;
  prnFail?(unanswered: Packet): void;
  /** List the packets in the result. Default: true. */
  store?: boolean;
}

export interface SrFloodOptions extends ExchangeOptions {
  /** Seconds that the whole flood may take. Default: 2. */
  timeout?: number;
  /** Seconds from one packet to the next. */
  inter?: number;
  /** Send the packets at most this many times. */
  maxRetries?: number;
  prn?(answer: Answer): void;
  /** Leave out an answer whose summary has been seen. */
  unique?: boolean;
  /** List the answers in the result. Default: true. */
  store?: boolean;
}

const DEFAULT_TIMEOUT = 2;
const SHARED = {
  ...WAY_OPTIONS,
  filter: "text",
  promisc: "flag",
  session: "ipSession",
  stopFilter: "function",
  timeout: "seconds",
  inter: "pause",
} as const;
const ONCE: OptionKinds<SrOptions> = { ...SHARED, retry: "integer", multi: "flag" };
const REPORTING = { prn: "function", store: "flag" } as const;
const LOOP: OptionKinds<SrLoopOptions> = {
  ...SHARED,
  ...REPORTING,
  count: "count",
  multi: "flag",
  prnFail: "function",
};
const FLOOD: OptionKinds<SrFloodOptions> = { ...SHARED, ...REPORTING, maxRetries: "count", unique: "flag" };

type Call<Options, Result> = (packets: Packets, options?: Options) => Promise<Result>;
type Driver<Options> = (exchange: Exchange, options: Options, result: SrResult, firstOnly: boolean) => Promise<void>;

const open = ({ probes }: Exchange) => probes.filter(({ answered }) => !answered);

const once: Driver<SrOptions> = async (
  exchange,
  { timeout = DEFAULT_TIMEOUT, retry = 0, multi },
  result,
  firstOnly,
) => {
  exchange.onAnswer = (answer, first) => {
    if (first || multi) result.answered.push(answer);
    if (firstOnly) exchange.finish();
  };
  let left = open(exchange);
  for (let retries = Math.abs(retry); retries >= 0 && left.length > 0 && !exchange.ending.reached; retries--) {
    await exchange.send(left);
    await exchange.wait(timeout, !multi);
    const before = left.length;
    left = open(exchange);
    if (retry < 0 && left.length < before) retries = -retry;
  }
  result.unanswered = left.map(sentCopy);
};

const loop: Driver<SrLoopOptions> = async (exchange, options, result) => {
  const { count = Number.POSITIVE_INFINITY, inter = 1, timeout = DEFAULT_TIMEOUT, store = true, multi } = options;
  let inRound = false;
  exchange.onAnswer = (answer, first) => {
    if (!inRound || !(first || multi)) return;
    if (store) result.answered.push(answer);
    options.prn?.(answer);
  };
  for (let round = 1; round <= count && !exchange.ending.reached; round++) {
    const next = performance.now() + inter * 1000;
    exchange.reset();
    inRound = true;
    await exchange.send(exchange.probes);
    await exchange.wait(timeout, !multi);
    inRound = false;
    for (const packet of open(exchange).map(sentCopy)) {
      if (store) result.unanswered.push(packet);
      options.prnFail?.(packet);
    }
    if (round < count) await exchange.wait(Math.max(0, next - performance.now()) / 1000, false);
  }
};

const flood: Driver<SrFloodOptions> = async (exchange, options, result, firstOnly) => {
  const { timeout = DEFAULT_TIMEOUT, maxRetries = Number.POSITIVE_INFINITY, store = true, unique } = options;
  const seen = new Set<string>();
  let awaited = 0;
  let allSent = false;
  exchange.onAnswer = (answer) => {
    if (!unique || seen.size < seen.add(answer.answer.summary()).size) {
      if (store || firstOnly) result.answered.push(answer);
      options.prn?.(answer);
    }
    if (firstOnly || (--awaited <= 0 && allSent)) exchange.finish();
  };
  exchange.ending.after(timeout);
  for (let round = 0; round < maxRetries && !exchange.ending.reached; round++) {
    awaited += exchange.probes.length;
    await exchange.send(exchange.probes);
  }
  allSent = true;
  if (awaited > 0) await exchange.wait(timeout, false);
  result.unanswered = open(exchange).map(sentCopy);
};

function call<Options extends ExchangeOptions & { inter?: number }>(
  name: string,
  kinds: OptionKinds<Options>,
  drive: Driver<Options>,
): Call<Options, SrResult> {
  return async (packets, options = {} as Options) => {
    checkOptions(name, options, kinds);
    const result: SrResult = { answered: [], unanswered: [], drops: 0 };
    const way = new WayOut(name.startsWith("srp") ? 2 : 3, options);
    // A loop's `inter` lies between its rounds, and not between its packets.
    const settings = name.endsWith("loop") ? { ...options, inter: 0 } : options;
    result.drops = await Exchange.run(way, listOf(packets), settings, (exchange) =>
      drive(exchange, options, result, name.includes("1")),
    );
    return result;
  };
}

function firstAnswer<Options>(all: Call<Options, SrResult>): Call<Options, Packet | undefined> {
  return async (packets, options) => (await all(packets, options)).answered[0]?.answer;
}

/** Sends IP packets by the routing table, and waits for their answers. */
export const sr: Call<SrOptions, SrResult> = call("sr", ONCE, once);
/** Sends frames out of one interface, and waits for their answers. */
export const srp: Call<SrOptions, SrResult> = call("srp", ONCE, once);
/** As `sr`, but gives only the first answer; undefined if none comes. */
export const sr1: Call<SrOptions, Packet | undefined> = firstAnswer(call("sr1", ONCE, once));
/** As `srp`, but gives only the first answer; undefined if none comes. */
export const srp1: Call<SrOptions, Packet | undefined> = firstAnswer(call("srp1", ONCE, once));
/** Repeats `sr`, as ping does. */
export const srloop: Call<SrLoopOptions, SrResult> = call("srloop", LOOP, loop);
/** Repeats `srp`. */
export const srploop: Call<SrLoopOptions, SrResult> = call("srploop", LOOP, loop);
/** Sends IP packets over and over without waiting, and collects the answers. */
export const srflood: Call<SrFloodOptions, SrResult> = call("srflood", FLOOD, flood);
/** Sends frames over and over without waiting, and collects the answers. */
export const srpflood: Call<SrFloodOptions, SrResult> = call("srpflood", FLOOD, flood);
/** Floods with IP packets until the first answer. */
export const sr1flood: Call<SrFloodOptions, Packet | undefined> = firstAnswer(call("sr1flood", FLOOD, flood));
/** Floods with frames until the first answer. */
export const srp1flood: Call<SrFloodOptions, Packet | undefined> = firstAnswer(call("srp1flood", FLOOD, flood));
