// Writes smcap text as smithproxy lays it out, with none of the product's code.
function rows(data: Buffer, prefix: string): string {
  let text = "";
  for (let at = 0; at < data.length; at += 16) {
    const row = [...data.subarray(at, at + 16)];
    const hex = row.map((byte) => byte.toString(16).toUpperCase().padStart(2, "0"));
    const ascii = row.map((byte) => (byte >= 32 && byte < 127 ? String.fromCharCode(byte) : ".")).join("");
    const area = `${hex.slice(0, 8).join(" ")}   ${hex.slice(8).join(" ")}`;
    text += `${prefix}[${at.toString(16).padStart(4, "0")}]   ${area.padEnd(52)}${ascii}\n`;
  }
  return text;
}

/** The client and the server take turns; an empty turn is passed. */
export function smcap(
  turns: readonly (string | Buffer)[],
  { tag = "tcp", client = "198.18.0.1:40000", server = "198.19.0.1:8080" } = {},
): string {
  const [a, b] = [`${tag}_${client}`, `${tag}_${server}`];
  const record = (micros: number, body: string) =>
    `Tue Mar  5 10:00:00 2024\n+${micros}: ${a}-${b}(${b}-${a})\n${body}\n`;
  const data = turns.map((turn, index) =>
    turn.length === 0 ? "" : record(97_524 + index * 1000, rows(Buffer.from(turn), index % 2 ? "     <" : ">")),
  );
  return record(1200, "Connection start\n") + data.join("");
}

export const STORED_TURNS = [
  "HELLO lab\r\nand a second line\r\n",
  Buffer.from([0, 1, 2, 0x1b, 0xfe, 0xff]),
  "BYE\r\n",
  "\u00e0 bient\u00f4t\n",
];
