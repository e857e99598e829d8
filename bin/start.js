import { existsSync } from "node:fs";

// Without a listener, Node opens its debugger on SIGUSR1, which is the signal that pauses a replay.
process.on("SIGUSR1", () => {});

export async function start(...leading) {
  const built = new URL("../dist/launch.js", import.meta.url);
  if (existsSync(built)) return (await import(built)).launch([...leading, ...process.argv.slice(2)]);
  console.error("pcapdeck: not built yet. Run npm ci, or npm run build");
  process.exitCode = 1;
}
