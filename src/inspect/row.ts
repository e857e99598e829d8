// A packet as a line of the list.
import { printable } from "../base/words.js";
import { NO_TIME } from "../packet/batch.js";
import type { FieldValue } from "../packet/fields/field.js";
import { getField, type Layer } from "../packet/fields/layer.js";
import { isWrong } from "../packet/fields/repair.js";
import { TABLES } from "../packet/fields/tables.js";
import { layersOf } from "./anatomy.js";
import { type Row, TCP_FLAGS } from "./api.js";
import type { Config } from "./config.js";
import { entryText } from "./describe.js";
import { type Frame, summaryOf } from "./frame.js";

const LONGEST_INFO = 240;
const BYTES_ONLY = ["raw", "padding", "opaque", "extension", "fragment"];

type Reader = (layer: Layer | undefined, name: string) => FieldValue | undefined;

function dnsInfo(dns: Layer, read: Reader): string {
  const sections = [read(dns, "qd"), read(dns, "an")].map((list) =>
    Array.isArray(list) ? list.map(entryText).join(", ") : "",
  );
  return `${read(dns, "qr") ? "Response" : "Query"} ${read(dns, "id")}: ${sections.filter(Boolean).join(" → ")}`;
}

/** The summary, less what has columns of its own. */
function infoOf(frame: Frame, own: readonly Layer[], read: Reader): string {
  const named = (...names: string[]) => own.find((layer) => names.includes(layer.name));
  const dns = named("dns");
  if (dns) return dnsInfo(dns, read);
  const transport = named("tcp", "udp", "icmp", "icmpv6");
  const text = summaryOf(frame)
    .replace(/IP6? \S+ > \S+ (ICMP6? |UDP, )?|ARP, |^\S+ > \S+ /, "")
    .replace(
      /Flags \[.*?\],/,
      () => `[${Array.from(String(read(transport, "flags") ?? ""), (flag) => TCP_FLAGS[flag]).join(", ")}]`,
    );
  if (read(transport, "dport") === undefined) {
    const sequence = read(transport, "seq");
    const target = read(transport, "tgt");
    return (
      text +
      (sequence === undefined ? "" : `, id ${read(transport, "id")}, seq ${sequence}`) +
      (target ? `, for ${target}` : "")
    );
  }
  const payload = read(named("raw"), "load");
  const firstLine = Buffer.isBuffer(payload)
    ? /^([ -~]{4,})\r?\n/.exec(payload.toString("latin1", 0, LONGEST_INFO))
    : null;
  return `${read(transport, "sport")} → ${read(transport, "dport")} ${text}${firstLine ? `: ${firstLine[1]}` : ""}`;
}

export function describeRow(
  frame: Frame,
  epoch: Pick<Frame, "seconds" | "nanos"> | undefined,
  config: Config,
): Omit<Row, "id" | "edited"> {
  const layers = layersOf(frame, config);
  const own = layers.filter(({ quoted }) => !quoted);
  const read: Reader = (layer, name) => {
    const field = layer?.fields.find((candidate) => candidate.name === name);
    return layer && field && getField(frame.bytes, layer, field);
  };
  const addressed = own.findLast((layer) => layer.fields.some(({ name }) => name === "src"));
  const address = (name: string): string => {
    const text = String(read(addressed, name) ?? "");
    return addressed?.name === "ether" && config.dashedMacs ? text.replaceAll(":", "-") : text;
  };
  const top = own.findLast(({ name }) => !BYTES_ONLY.includes(name));
  const timed = epoch && frame.seconds !== NO_TIME;
  return {
    time: timed ? (frame.seconds - epoch.seconds + (frame.nanos - epoch.nanos) / 1e9).toFixed(6) : "",
    source: address("src"),
    destination: address("dst"),
    protocol: top ? (top.name === "vlan" ? "VLAN" : TABLES[top.name].label) : "Data",
    length: frame.bytes.length + frame.missing,
    info: printable(infoOf(frame, own, read).slice(0, LONGEST_INFO)),
    layers: layers.map(({ name, size }) => ({ name, size })),
    fault: layers.flatMap((layer) => layer.fields.filter((field) => isWrong(frame.bytes, layer, field)))[0]?.kind,
  };
}
