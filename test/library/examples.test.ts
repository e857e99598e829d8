// The examples in docs/library.md, checked against the shipped types and run as they stand.
import { mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { expect } from "vitest";
import { fixture, LIBPCAP, needing, scratch } from "../support/harness.js";
import { connect } from "../support/lab.js";
import { ROOT, run } from "../support/processes.js";
import { routedNetwork, SERVICES, serve } from "./network.js";

needing("lab", LIBPCAP)("the manual's examples compile, and their assertions hold", async () => {
  const examples = [...readFileSync(`${ROOT}docs/library.md`, "utf8").matchAll(/^```ts\n(.*?)^```/gms)].map(
    ([, code]) => code,
  );
  expect(examples.length).toBeGreaterThan(5);
  const files = Object.fromEntries(examples.map((code, index) => [`example-${index}.mts`, code]));
  const { path, program, options } = scratch({ ...files, "traffic.pcap": readFileSync(fixture("lab-traffic.pcap")) });
  mkdirSync(path("node_modules"));
  symlinkSync(ROOT, path("node_modules/pcapdeck"));
  const settings = "--strict --module nodenext --target es2022 --types node --typeRoots".split(" ");
  const compiled = await run(
    [`${ROOT}node_modules/.bin/tsc`, ...settings, `${ROOT}node_modules/@types`, ...Object.keys(files)],
    options,
  );
  expect([compiled.stdout, compiled.status]).toEqual(["", 0]);
  const { client, server } = await routedNetwork();
  connect(client, "a0", client, "a1");
  connect(client, "b0", client, "b1");
  await serve(server, SERVICES);
  for (const name of Object.keys(files))
    await program([process.execPath, name.replace(".mts", ".mjs")], { host: client });
});
