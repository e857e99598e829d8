import { lazy, loadOptional } from "../base/load.js";

/** The part of the `cap` package that we use; it ships no types. */
export interface CapHandle {
  /** Returns the name of the link type. */
  open(device: string, filter: string, bufferSize: number, buffer: Buffer): string;
  send(packet: Buffer, length: number): void;
  close(): void;
  on(event: "packet", listener: (length: number, truncated: boolean) => void): void;
}

interface CapLibrary {
  Cap: new () => CapHandle;
  deviceList(): { name: string }[];
}

export const capLibrary = lazy(() => {
  const cure = "Install a compiler and libpcap's headers (libpcap-dev), then run npm rebuild cap";
  return loadOptional<CapLibrary>("cap", "sending through libpcap", cure);
});
