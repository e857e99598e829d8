import { PcapdeckError } from "../base/errors.js";
import { refuse, Tally, type Warn } from "../base/warnings.js";
import { Verdict as Checksum, verifyHeader, verifyTransport } from "../packet/checksum.js";
import { Layers } from "../packet/layers.js";
import { LinkType } from "../packet/link-types.js";
import { Planner } from "../replay/planner.js";
import type { Playlist } from "../replay/playlist.js";
import { UNCONVERTED } from "../rewrite/convert.js";
import type { RuleCount } from "../rewrite/edit.js";
import { Pipeline } from "../rewrite/pipeline.js";
import { exceedsMtu } from "../wire/injector.js";
import type { Selector } from "./expectations.js";
import type { CheckOptions } from "./options.js";
import type { Path } from "./path.js";
import type { Rig } from "./rig.js";
import type { Script } from "./script.js";

const MOST_PACKETS = 50_000_000;

export interface Composition {
  options: CheckOptions;
  playlist: Playlist;
  rig: Rig;
  path: Path;
  selectors: readonly Selector[];
  warn: Warn;
  note: Warn;
}

/** Reads, edits and schedules the captures into the script. It refuses what could not be judged. */
export async function compose(
  script: Script,
  { options, playlist, rig, path, selectors, warn, note }: Composition,
): Promise<{ skipped: number; rules: RuleCount[] }> {
  const { links } = rig;
  const pipeline = new Pipeline(
    options.edits ?? {},
    warn,
    links.map(({ linkType, mtu }) => ({ linkType, mtu: Number.isFinite(mtu) ? mtu : undefined })),
    note,
  );
  const planner = new Planner({ ...options, outputs: [] }, { index: 0, count: 1 });
  const packet = new Layers();
  const skipped = new Tally(
    (frames) => `left out ${frames} that ${options.gateways ? "no router forwards" : "the links cannot carry"}`,
  );
  const oversize = new Tally(
    (frames) => `too long for the interface's MTU: ${frames}. Raise the MTU, or divide them with --mtu-fit`,
  );
  const unsendable = new Tally(
    (frames) => `cut short, so any device would drop them: ${frames}. Mend them with --fixlen=pad or --fixhdrlen`,
  );
  const misSummed = new Tally(
    (frames) => `wrong checksums in ${frames}: a device may drop them for that alone. --fixcsum mends them`,
  );
  const distinguish = (opensFlow: boolean, signature: number): void =>
    opensFlow ? path.distinguish?.(packet, signature) : undefined;

  for (let loop = 0; loop < (options.loops ?? 1) && !planner.finished; loop++) {
    planner.schedule.beginLoop(0);
    for await (const load of playlist.pass()) {
      if (load.startsFile) planner.schedule.beginFile();
      const batch = pipeline.run(load.batch, loop);
      planner.plan(batch);
      for (let index = 0; index < batch.count; index++) {
        const side = batch.side[index];
        if (batch.linkType[index] === UNCONVERTED || !path.admit(packet.locate(batch, index), side)) {
          skipped.add(batch.number[index]);
          continue;
        }
        const { mtu, linkType } = links[side];
        if (linkType === LinkType.Ethernet ? exceedsMtu(batch, index, mtu) : batch.length[index] > mtu)
          oversize.add(batch.number[index]);
        if (packet.version !== 0 && packet.ipEnd > packet.end) unsendable.add(batch.number[index]);
        if (verifyHeader(packet) === Checksum.Bad || verifyTransport(packet) === Checksum.Bad)
          misSummed.add(batch.number[index]);
        const flow = script.add(batch, index, packet, planner.due[index], distinguish);
        for (const selector of selectors) selector.consider(flow, batch, index, packet);
      }
      if (script.count > MOST_PACKETS)
        throw new PcapdeckError(`the limit for one check is ${MOST_PACKETS} frames. Use --limit or --filter`);
      if (planner.finished) break;
    }
  }
  oversize.report(refuse);
  unsendable.report(refuse);
  skipped.report(note);
  misSummed.report(warn);
  if (script.count === 0) throw new PcapdeckError("there is no packet to send, so nothing could be judged");
  for (const selector of selectors) selector.requireFlows();
  return { skipped: skipped.count, rules: pipeline.finish() };
}
