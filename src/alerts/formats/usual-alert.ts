// Most lines of a large EVE log are alerts with their fields in Suricata's own order. A pattern reads those in a third
// of JSON.parse's time. It takes only well-formed JSON, and leaves any line in doubt to the parser.
import type { LogEvent } from "../event.js";
import { actionOf, addressOf, protocolOf } from "./values.js";

/** Keeps the pattern's backtracking stack small. */
const MAX_LINE = 8192;
const MAX_DEPTH = 3;

const UNESCAPED = String.raw`[^"\\\0-\x1f]*`;
const CHARACTERS = String.raw`${UNESCAPED}(?:\\(?:["\\/bfnrt]|u[\da-fA-F]{4})${UNESCAPED})*`;
const WHOLE = String.raw`(?:0|[1-9]\d*)`;
const SCALAR = String.raw`"${CHARACTERS}"|-?${WHOLE}(?:\.\d+)?|true|false|null`;

function valuePattern(depth: number): string {
  if (depth === 0) return `(?:${SCALAR})`;
  const inner = valuePattern(depth - 1);
  const object = String.raw`\{(?:"${UNESCAPED}":${inner}(?:,(?=")|(?=\})))*\}`;
  return String.raw`(?:${SCALAR}|${object}|\[(?:${inner}(?:,(?!\])|(?=\])))*\])`;
}

/** Any members but those named, which would change the event. */
const membersBut = (names: string, depth: number): string => `(?:,"(?!(?:${names})")\\w*":${valuePattern(depth)})*`;
const OTHERS = membersBut(
  "timestamp|flow_id|pcap_cnt|event_type|vlan|src_ip|src_port|dest_ip|dest_port|proto|alert|verdict",
  MAX_DEPTH,
);
const [TEXT, NUMBER] = [`"(${UNESCAPED})"`, `(${WHOLE})`];
const USUAL_ALERT = new RegExp(
  [
    String.raw`^\{"timestamp":${TEXT},"flow_id":${NUMBER}(?:,"in_iface":"${UNESCAPED}")?(?:,"pcap_cnt":${NUMBER})?`,
    String.raw`,"event_type":"alert"(?:,"vlan":(?:${NUMBER}|\[${NUMBER}(?:,${WHOLE})*\]))?`,
    `,"src_ip":${TEXT},"src_port":${NUMBER},"dest_ip":${TEXT},"dest_port":${NUMBER},"proto":${TEXT}${OTHERS}`,
    String.raw`,"alert":\{"action":${TEXT},"gid":${NUMBER},"signature_id":${NUMBER},"rev":${WHOLE},"signature":${TEXT}`,
    String.raw`${membersBut("action|gid|signature_id|signature", MAX_DEPTH - 1)}\}${OTHERS}\}$`,
  ].join(""),
);

/** What `parseEve` makes of the line, or undefined if it is not of the usual kind. */
export function matchUsualAlert(line: string): LogEvent | undefined {
  const match = line.length > MAX_LINE ? null : USUAL_ALERT.exec(line);
  if (!match) return undefined;
  const [, time, flow, packet, vlan, outerVlan, source, sourcePort, destination, destinationPort, protocol] = match;
  const [action, gid, sid, message] = match.slice(-4);
  return {
    format: "eve",
    protocol: protocolOf(protocol),
    source: addressOf(source),
    destination: addressOf(destination),
    sourcePort: Number(sourcePort),
    destinationPort: Number(destinationPort),
    vlan: Number(vlan ?? outerVlan ?? 0),
    connection: Number(flow),
    packet: packet === undefined ? undefined : Number(packet),
    time,
    id: `${Number(gid)}:${Number(sid)}`,
    message,
    action: actionOf(action),
  };
}
