import type { OptionKinds } from "../base/arguments.js";
import type { Packet } from "../packet/fields/packet.js";
import { EGRESS_OPTIONS } from "./egress.js";
import type { Answer, ExchangeOptions } from "./exchange.js";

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

export const DEFAULT_TIMEOUT = 2;
const SHARED = {
  ...EGRESS_OPTIONS,
  filter: "text",
  promisc: "flag",
  session: "ipSession",
  stopFilter: "function",
  timeout: "seconds",
  inter: "pause",
} as const;
export const ONCE_OPTIONS: OptionKinds<SrOptions> = { ...SHARED, retry: "integer", multi: "flag" };
const REPORTING = { prn: "function", store: "flag" } as const;
export const LOOP_OPTIONS: OptionKinds<SrLoopOptions> = {
  ...SHARED,
  ...REPORTING,
  count: "count",
  multi: "flag",
  prnFail: "function",
};
export const FLOOD_OPTIONS: OptionKinds<SrFloodOptions> = {
  ...SHARED,
  ...REPORTING,
  maxRetries: "count",
  unique: "flag",
};
