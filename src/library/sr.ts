// Sending and receiving: once, in a loop, and as a flood. Each comes for layer 3, and with a p for layer 2.

import { checkOptions, type OptionKinds } from "../base/arguments.js";
import type { Packet } from "../packet/fields/packet.js";
import { listOf, type Packets } from "../traffic/batches.js";
import { Egress } from "./egress.js";
import { Exchange, type ExchangeOptions, sentCopy } from "./exchange.js";
import {
  DEFAULT_TIMEOUT,
  FLOOD_OPTIONS,
  LOOP_OPTIONS,
  ONCE_OPTIONS,
  type SrFloodOptions,
  type SrLoopOptions,
  type SrOptions,
  type SrResult,
} from "./sr-options.js";

type Call<Options, Result> = (packets: Packets, options?: Options) => Promise<Result>;
type Driver<Options> = (exchange: Exchange, options: Options, result: SrResult, firstOnly: boolean) => Promise<void>;

const open = ({ probes }: Exchange) => probes.filter(({ answered }) => !answered);

const once: Driver<SrOptions> = async (
  exchange,
  { timeout = DEFAULT_TIMEOUT, retry = 0, multi },
  result,
  firstOnly,
) => {
  exchange.onAnswer = (answer, isFirst) => {
    if (isFirst || multi) result.answered.push(answer);
    if (firstOnly) exchange.finish();
  };
  let left = open(exchange);
  for (let retries = Math.abs(retry); retries >= 0 && left.length > 0 && !exchange.deadline.reached; retries--) {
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
  exchange.onAnswer = (answer, isFirst) => {
    if (!inRound || !(isFirst || multi)) return;
    if (store) result.answered.push(answer);
    options.prn?.(answer);
  };
  for (let round = 1; round <= count && !exchange.deadline.reached; round++) {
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
  exchange.deadline.after(timeout);
  for (let round = 0; round < maxRetries && !exchange.deadline.reached; round++) {
    awaited += exchange.probes.length;
    await exchange.send(exchange.probes);
  }
  allSent = true;
  if (awaited > 0) await exchange.wait(timeout, false);
  result.unanswered = open(exchange).map(sentCopy);
};

interface Mode<Options> {
  kinds: OptionKinds<Options>;
  drive: Driver<Options>;
  /** Whether `inter` lies between packets, and not between rounds. */
  paced: boolean;
}

const ONCE: Mode<SrOptions> = { kinds: ONCE_OPTIONS, drive: once, paced: true };
const LOOP: Mode<SrLoopOptions> = { kinds: LOOP_OPTIONS, drive: loop, paced: false };
const FLOOD: Mode<SrFloodOptions> = { kinds: FLOOD_OPTIONS, drive: flood, paced: true };

function all<Options extends ExchangeOptions & { inter?: number }>(
  name: string,
  layer: 2 | 3,
  { kinds, drive, paced }: Mode<Options>,
  firstOnly = false,
): Call<Options, SrResult> {
  return async (packets, options = {} as Options) => {
    checkOptions(name, options, kinds);
    const result: SrResult = { answered: [], unanswered: [], drops: 0 };
    const settings = paced ? options : { ...options, inter: 0 };
    result.drops = await Exchange.run(new Egress(layer, options), listOf(packets), settings, (exchange) =>
      drive(exchange, options, result, firstOnly),
    );
    return result;
  };
}

function first<Options extends ExchangeOptions>(
  name: string,
  layer: 2 | 3,
  mode: Mode<Options>,
): Call<Options, Packet | undefined> {
  const call = all(name, layer, mode, true);
  return async (packets, options) => (await call(packets, options)).answered[0]?.answer;
}

/** Sends IP packets by the routing table, and waits for their answers. */
export const sr: Call<SrOptions, SrResult> = all("sr", 3, ONCE);
/** Sends frames out of one interface, and waits for their answers. */
export const srp: Call<SrOptions, SrResult> = all("srp", 2, ONCE);
/** As `sr`, but gives only the first answer; undefined if none comes. */
export const sr1: Call<SrOptions, Packet | undefined> = first("sr1", 3, ONCE);
/** As `srp`, but gives only the first answer; undefined if none comes. */
export const srp1: Call<SrOptions, Packet | undefined> = first("srp1", 2, ONCE);
/** Repeats `sr`, as ping does. */
export const srloop: Call<SrLoopOptions, SrResult> = all("srloop", 3, LOOP);
/** Repeats `srp`. */
export const srploop: Call<SrLoopOptions, SrResult> = all("srploop", 2, LOOP);
/** Sends IP packets over and over without waiting, and collects the answers. */
export const srflood: Call<SrFloodOptions, SrResult> = all("srflood", 3, FLOOD);
/** Sends frames over and over without waiting, and collects the answers. */
export const srpflood: Call<SrFloodOptions, SrResult> = all("srpflood", 2, FLOOD);
/** Floods with IP packets until the first answer. */
export const sr1flood: Call<SrFloodOptions, Packet | undefined> = first("sr1flood", 3, FLOOD);
/** Floods with frames until the first answer. */
export const srp1flood: Call<SrFloodOptions, Packet | undefined> = first("srp1flood", 2, FLOOD);
