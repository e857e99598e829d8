import { isUtf8 } from "node:buffer";
import { closeSync, openSync, readSync } from "node:fs";
import { causeOf, PcapdeckError } from "../base/errors.js";

/** Decodes text as editors save it: UTF-8, UTF-16 or UTF-32, marked or not, or else the Windows code page. */
export function decodeText(bytes: Buffer): string {
  return decodeUnmarked(bytes).replace(/^\ufeff+/, "");
}

function decodeUnmarked(bytes: Buffer): string {
  const start = bytes.toString("hex", 0, 4);
  if (/^(fffe|..00)0000|^0000(feff|00..)/.test(start) && start !== "00000000")
    return decodeUtf32(bytes, bytes[0] !== 0);
  // Unmarked UTF-16 shows in the zero half of its first character, which is ASCII in all that we read.
  if (/^(fffe|..00)/.test(start)) return new TextDecoder("utf-16le").decode(bytes);
  if (/^(feff|00..)/.test(start)) return new TextDecoder("utf-16be").decode(bytes);
  return isUtf8(bytes) ? bytes.toString("utf8") : decodeMixed(bytes);
}

/** Each character on its own: what is valid UTF-8 stays that, so one stray byte does not garble the rest. */
function decodeMixed(bytes: Buffer): string {
  const codePage = new TextDecoder("windows-1252");
  return bytes.toString("latin1").replace(/[\xc2-\xf4][\x80-\xbf]{1,3}|[\x80-\xff]/g, (run) => {
    const part = Buffer.from(run, "latin1");
    // Streaming mode avoids a shortcut in some Node releases that reads this code page as Latin-1.
    return isUtf8(part) ? part.toString("utf8") : codePage.decode(part, { stream: true });
  });
}

function decodeUtf32(bytes: Buffer, littleEndian: boolean): string {
  let text = "";
  for (let at = 0; at + 4 <= bytes.length; at += 4) {
    const point = littleEndian ? bytes.readUInt32LE(at) : bytes.readUInt32BE(at);
    text += point <= 0x10ffff ? String.fromCodePoint(point) : "\ufffd";
  }
  return text;
}

/** Splits at any line end. Invisible characters that come with pasted text become plain spaces or go. */
export function splitLines(text: string): string[] {
  return text
    .replace(/\cZ\s*$/, "")
    .replace(/[\ufeff\u200b]/g, "")
    .replace(/[\u00a0\u202f\u3000]/g, " ")
    .split(/\r*\n|\r/);
}

/** Reads a file, pipe or device, and refuses as soon as it passes `limit` bytes. */
export function readWhole(path: string, limit: number, what: string, exitCode = 1): Buffer {
  const chunks: Buffer[] = [];
  let descriptor: number | undefined;
  try {
    descriptor = openSync(path, "r");
    for (let total = 0; total <= limit; ) {
      const chunk = Buffer.allocUnsafe(1 << 16);
      const size = readSync(descriptor, chunk);
      if (size === 0) return Buffer.concat(chunks);
      chunks.push(chunk.subarray(0, size));
      total += size;
    }
  } catch (error) {
    throw new PcapdeckError(`cannot read the ${what} ${path}: ${causeOf(error)}`, exitCode);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
  throw new PcapdeckError(`${path}: the limit for a ${what} is ${limit / 2 ** 20} MiB`, exitCode);
}

/** The lines of a text file that people type. */
export function readLines(path: string, limit: number, what: string, exitCode = 1): string[] {
  const text = decodeText(readWhole(path, limit, what, exitCode));
  if (text.includes("\0")) throw new PcapdeckError(`${path}: this is a binary file, not a ${what}`);
  return splitLines(text);
}
