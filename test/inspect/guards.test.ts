import { existsSync } from "node:fs";
import { expect, onTestFinished } from "vitest";
import { framesOf, pcap } from "../support/capture-files.js";
import { expectRefusal, needing, pair, scratch } from "../support/harness.js";
import { ethernet } from "../support/packets.js";
import { until } from "../support/processes.js";
import { ask, startServer } from "./stage.js";

const FIRST = { filter: "", ranges: [[0, 0]] };
const TOKENLESS = ["", "page.js", "page.css", "icon.svg", "setup", "list", "apply", "send", "save", "upload"];

async function served(...args: string[]) {
  const lab = await pair();
  const folder = scratch({ "in.pcap": pcap([ethernet()]) });
  const server = await startServer(["-r", folder.path("in.pcap"), "-i", "c0", ...args], {
    ...folder.options,
    host: lab.client,
  });
  onTestFinished(() => void server.child.kill());
  const { origin, port, pathname } = new URL(server.url);
  const send = (headers: Record<string, string>, url = `${server.url}send`) => ({ url, headers, body: FIRST });
  return { ...folder, lab, server, url: server.url, origin, port, token: pathname.slice(1, -1), send };
}

needing("lab", "ss")("it listens on the loopback address alone, and ends cleanly", async () => {
  const { lab, port, token, server, tryTool } = await served();
  expect(lab.client.sh("ss -Hltn").trim().split(/\s+/).slice(3)).toEqual([`127.0.0.1:${port}`, "0.0.0.0:*"]);
  const [reply] = await ask(lab.client, [{ url: `http://198.18.0.1:${port}/${token}/` }]);
  expect(reply.text).toBe("ECONNREFUSED");
  expectRefusal(await tryTool(`inspect -r in.pcap --port ${port}`, { host: lab.client }), "Choose another --port");
  server.child.kill("SIGINT");
  expect(await server.finished).toMatchObject({ status: 0, stdout: `${server.url}\n`, stderr: "" });
});

needing("lab")("nothing is served or sent without the token, the Host and the Origin", async () => {
  const { lab, url, origin, port, token, send } = await served();
  const wrongToken = token.slice(0, -1) + (token.endsWith("a") ? "b" : "a");
  const refused = await ask(lab.client, [
    ...TOKENLESS.flatMap((path) => [{ url: `${origin}/${path}` }, send({}, `${origin}/${path}`)]),
    ...[wrongToken, token.slice(0, -1), `${token}x`, `x/../${token}`].map((given) =>
      send({}, `${origin}/${given}/send`),
    ),
    ...["rebound.example", `rebound.example:${port}`, `127.0.0.1.example:${port}`, "127.0.0.1:1"].map((host) =>
      send({ host }),
    ),
    ...["http://other.example", "null", "http://127.0.0.1:1", `${origin}.example`].map((other) =>
      send({ origin: other }),
    ),
    { url, headers: { origin: "http://other.example" }, method: "OPTIONS" },
  ]);
  expect(new Set(refused.map(({ status }) => status))).toEqual(new Set([403]));
  expect(JSON.stringify(refused)).not.toMatch(new RegExp(`${token}|access-control`));
  expect(lab.server.received("s0").packets).toBe(0);

  const admitted = await ask(lab.client, [send({ origin }), send({ host: `localhost:${port}` }), { url }]);
  expect(admitted.map(({ status }) => status)).toEqual([200, 200, 200]);
  expect(admitted[2].headers["content-security-policy"]).toMatch(/default-src 'none'.*frame-ancestors 'none'/);
  await until(() => lab.server.received("s0").packets === 2, "the two packets");
  expect((await served()).token).not.toBe(token);
  expect(Buffer.from(token, "base64url")).toHaveLength(24);
});

needing("lab")("the page can name no path and no program", async () => {
  const { lab, url, path, folder } = await served("--custom", "keep=tee,kept.pkb");
  const apply = (methods: string) => ({ url: `${url}apply`, body: { ...FIRST, methods, asNew: false } });
  const methods = [
    "save(made)",
    "load(in.pcap)",
    "custom(touch,made)",
    "custom(cat)",
    "custom(keep,made)",
    "sum() save(made)",
  ];
  for (const { status, text } of await ask(lab.client, methods.map(apply)))
    expect([status, text]).toEqual([400, expect.stringContaining("cannot name a file or a program")]);
  expect([existsSync(path("made")), existsSync(path("kept.pkb"))]).toEqual([false, false]);

  const outside = ["../tool-inspect.cjs", "%2e%2e/tool-inspect.cjs", "index.html", "send"].map((name) => ({
    url: url + name,
  }));
  const members = ["constructor", "status", "selected"].map((name) => ({ url: url + name, body: FIRST }));
  expect(new Set((await ask(lab.client, [...outside, ...members])).map(({ status }) => status))).toEqual(
    new Set([404]),
  );

  const [setup, custom, upload] = await ask(lab.client, [
    { url: `${url}setup`, body: {} },
    apply("custom(keep)"),
    { url: `${url}upload?name=made`, body: "pcapdeck pkt 1\npacket\n00\nend\n" },
  ]);
  expect(JSON.parse(setup.text)).toMatchObject({ source: "in.pcap", customs: ["keep"] });
  expect(setup.text).not.toMatch(new RegExp(`${folder}|tee`));
  expect([custom.status, upload.status, existsSync(path("kept.pkb")), existsSync(path("made"))]).toEqual([
    200,
    200,
    true,
    false,
  ]);
  expect(framesOf(path("in.pcap"))).toEqual([ethernet()]);
});

needing("lab")("bad requests get a message, and the server goes on", async () => {
  const { lab, url } = await served();
  const grow = { ...FIRST, methods: `edit(47,${"00".repeat(2000)}) extract_to_pkt_box(ip)`, asNew: false };
  const replies = await ask(lab.client, [
    { url: `${url}list`, body: "{" },
    { url: `${url}list`, body: { filter: "", from: -1, count: 1 } },
    { url: `${url}send`, body: { filter: "", ranges: [[5, 5]] } },
    { url: `${url}upload?name=notes.txt`, body: "some words and no packets\n".repeat(50_000) },
    { url: `${url}apply`, body: grow },
    { url: `${url}send`, body: FIRST },
    { url: `${url}send`, body: { filter: "", ranges: [[0, 1]] } },
    { url: `${url}save`, body: { filter: "", ranges: [[0, 1]], format: "pcap" } },
  ]);
  expect(replies.map(({ status, text }) => `${status} ${text}`)).toEqual(
    [
      "400 this is not a request for list",
      "400 this is not a request for list",
      "400 no packet is selected",
      "400 notes.txt: this is text, not a capture",
      '200 {"open":1}',
      "400 c0 refused 1 packet as too long for its MTU of 1500",
      "400 packet 2 is raw IP, and c0 takes Ethernet",
      "400 a pcap file holds one link type",
    ].map((start) => expect.stringContaining(start)),
  );
});

needing("lab")("a damaged file and an absent default interface are warnings; a bad start is refused", async () => {
  const { client: host } = await pair();
  const damaged = Buffer.concat([pcap([ethernet(), ethernet()]), Buffer.alloc(64, 0xff)]);
  const { options, tryTool } = scratch({ damaged, ".xiprc": "interface = absent0" });
  const server = await startServer(["-r", "damaged"], { ...options, host });
  onTestFinished(() => void server.child.kill());
  await until(() => server.output().includes("damaged"), "the warning");
  const [{ text }] = await ask(host, [{ url: `${server.url}list`, body: { filter: "", from: 0, count: 9 } }]);
  expect(JSON.parse(text).status).toMatchObject({
    total: 2,
    notices: [
      expect.stringContaining("no interface absent0"),
      expect.stringContaining("packet 3 at byte 150 is damaged"),
    ],
  });
  expectRefusal(await tryTool("inspect", { host }), "there is no interface absent0");
  expectRefusal(await tryTool("inspect -r damaged -i absent0", { host }), "there is no interface absent0");
  expectRefusal(await tryTool("inspect -i c0 tcp port", { host }), 'the filter "tcp port" is not valid');
});
