// The server, a browser and a plain HTTP client, all on one test host's loopback. The benchmark uses them too.
import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { type Browser, chromium } from "playwright-core";
import { ENVIRONMENT, type Host } from "../support/lab.js";
import { deck, type Running, type RunOptions, run, start, until } from "../support/processes.js";

export interface Server extends Running {
  url: string;
}

export async function startServer(args: readonly string[], options: RunOptions & { host: Host }): Promise<Server> {
  const running = start(deck("inspect", ...args), { timeout: 120_000, ...options });
  const url = () => /^http:\S+(?=\n)/m.exec(running.output())?.[0];
  await until(() => url() || running.child.exitCode !== null, "the URL");
  if (!url()) throw new Error(`inspect ended: ${running.output()}`);
  return { ...running, url: url() as string };
}

/** Playwright speaks to the browser through pipes, which cross into the namespace. */
export function startBrowser(host: Host, folder: string): Promise<Browser> {
  const program = execFileSync("sh", ["-c", "command -v chromium"], { env: ENVIRONMENT, encoding: "utf8" }).trim();
  const executablePath = join(folder, "browser");
  writeFileSync(executablePath, `#!/bin/sh\nexec ${host.command([`'${program}'`]).join(" ")} "$@"\n`, { mode: 0o755 });
  return chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"] });
}

export interface Request {
  url: string;
  method?: string;
  headers?: Record<string, string>;
  body?: unknown;
}

export interface Reply {
  /** 0 if there was no connection. */
  status: number;
  headers: Record<string, string>;
  text: string;
}

const CLIENT = `
  const one = ({ url, body, method = body === undefined ? "GET" : "POST", headers }) => new Promise((resolve) => {
    const [, origin, path] = /^(http:..[^/]+)(.*)/.exec(url);
    const request = require("node:http").request(origin, { path, method, headers, agent: false }, async (response) => {
      const text = Buffer.concat(await response.toArray()).toString();
      resolve({ status: response.statusCode, headers: response.headers, text });
    });
    request.on("error", (error) => resolve({ status: 0, headers: {}, text: error.code }));
    request.end(typeof body === "object" ? JSON.stringify(body) : body);
  });
  (async () => {
    const replies = [];
    for (const request of JSON.parse(require("node:fs").readFileSync(0))) replies.push(await one(request));
    console.log(JSON.stringify(replies));
  })();`;

/** Makes the requests one after the other, with whatever headers a browser would not allow. */
export async function ask(host: Host, requests: readonly Request[]): Promise<Reply[]> {
  const { stdout, stderr, status } = await run([process.execPath, "-e", CLIENT], {
    host,
    input: JSON.stringify(requests),
  });
  if (status !== 0) throw new Error(stderr);
  return JSON.parse(stdout);
}
