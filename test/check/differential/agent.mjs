// Real sockets on a test host. It serves the ports that it is told to, and makes the attempts that come on stdin.
import { createSocket } from "node:dgram";
import { connect, createServer } from "node:net";
import { createInterface } from "node:readline";

const PATIENCE_MS = 1800;
const [addresses, ports] = process.argv.slice(2).map((list) => list.split(","));
const socketFor = (address) => createSocket(address.includes(":") ? "udp6" : "udp4");
/** The first bytes of each datagram that has reached this host. */
let reached = [];

for (const address of addresses) {
  for (const port of ports.map(Number)) {
    const server = createServer((peer) => peer.on("error", () => {}).pipe(peer));
    await new Promise((resolve) => server.listen(port, address, resolve));
    const socket = socketFor(address).on("error", () => {});
    socket.on("message", (message, from) => {
      reached.push(message.toString("latin1", 0, 5));
      socket.send(message, from.port, from.address, () => {});
    });
    await new Promise((resolve) => socket.bind(port, address, resolve));
  }
}

function attempt({ protocol, client, clientPort, server, serverPort, size }) {
  const message = Buffer.from(String(clientPort).padEnd(size, "."));
  return new Promise((resolve) => {
    const socket =
      protocol === "udp"
        ? socketFor(client)
        : connect({ host: server, port: serverPort, localAddress: client, localPort: clientPort });
    const timer = setTimeout(() => end("silent"), PATIENCE_MS);
    let ended = false;
    function end(outcome) {
      if (ended) return;
      ended = true;
      clearTimeout(timer);
      if (protocol === "udp") socket.close();
      else socket.destroy();
      resolve(outcome);
    }
    socket.on("error", () => end("refused"));
    if (protocol === "udp") {
      socket.on("message", () => end("complete"));
      socket.bind(clientPort, client, () => socket.connect(serverPort, server, () => socket.send(message)));
      return;
    }
    let echoed = 0;
    socket.on("data", (chunk) => {
      echoed += chunk.length;
      if (echoed === size) socket.end();
    });
    socket.on("close", () => end(echoed === size ? "complete" : "refused")).write(message);
  });
}

console.log("null");
for await (const line of createInterface({ input: process.stdin })) {
  const attempts = JSON.parse(line);
  console.log(JSON.stringify(attempts ? await Promise.all(attempts.map(attempt)) : reached));
  if (!attempts) reached = [];
}
process.exit(0);
