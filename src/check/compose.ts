import { PcapdeckError } from "../base/errors.js";
import { refuse, Tally, type Warn } from "../base/warnings.js";
import type { Batch } from "../packet/batch.js";
import { Verdict as Checksum, verifyHeader, verifyTransport } from "../packet/checksum.js";
import { Layers } from "../packet/layers.js";
import { LinkType } from "../packet/link-types.js";
import { Planner } from "../replay/planner.js";
import type { Playlist } from "../replay/playlist.js";
import { UNCONVERTED } from "../rewrite/convert.js";
import type { RuleCount } from "../rewrite/edit.js";
import { Pipeline } from "../rewrite/pipeline.js";
import { exceedsMtu } from "../wire/injector.js";
import { EarlyFragments } from "./early-fragments.js";
import type { Selector } from "./expectations.js";
import type { Flow } from "./flow.js";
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
  const early = new EarlyFragments();
  const fragment = new Layers();
  const distinguish = (flow: Flow, at: number, located: Layers): void => {
    if (!flow.answered) path.distinguish?.(located, script.signature[at], flow.index, at === flow.first);
  };
  /** Fragments that came before this packet go just before it, on its side and in its flow. */
  const admit = (batch: Batch, index: number, due: number, before?: Batch): void => {
    const side = batch.side[index];
    if (!path.admit(packet, side)) {
      for (let held = 0; before && held < before.count; held++) skipped.add(before.number[held]);
      skipped.add(batch.number[index]);
      return;
    }
    const flow = script.flowOf(packet);
    for (let held = 0; before && held < before.count; held++) {
      before.side[held] = side;
      append(flow, before, held, fragment.locate(before, held), due);
    }
    append(flow, batch, index, packet, due);
  };
  const append = (flow: Flow, batch: Batch, index: number, located: Layers, due: number): void => {
    const { mtu, linkType } = links[batch.side[index]];
    if (linkType === LinkType.Ethernet ? exceedsMtu(batch, index, mtu) : batch.length[index] > mtu)
      oversize.add(batch.number[index]);
    if (located.version !== 0 && located.ipEnd > located.end) unsendable.add(batch.number[index]);
    if (verifyHeader(located) === Checksum.Bad || verifyTransport(located) === Checksum.Bad)
      misSummed.add(batch.number[index]);
    const at = script.add(flow, batch, index, located, due, distinguish);
    for (const selector of selectors) selector.consider(flow.index, at, batch, index, located);
  };
  const admitOverdue = (position: number): void => {
    for (let lost = early.overdue(position); lost; lost = early.overdue(position)) {
      for (let index = 0; index < lost.count; index++) {
        packet.locate(lost, index);
        admit(lost, index, script.due[script.count - 1] ?? 0);
      }
    }
  };

  let position = 0;
  for (let loop = 0; loop < (options.loops ?? 1) && !planner.finished; loop++) {
    planner.schedule.beginLoop(0);
    for await (const load of playlist.pass()) {
      if (load.startsFile) planner.schedule.beginFile();
      const batch = pipeline.run(load.batch, loop);
      planner.plan(batch);
      for (let index = 0; index < batch.count; index++) {
        admitOverdue(++position);
        if (batch.linkType[index] === UNCONVERTED) skipped.add(batch.number[index]);
        else if (!early.hold(batch, index, packet.locate(batch, index), position))
          admit(batch, index, planner.due[index], early.releasedBy(packet));
      }
      if (script.count > MOST_PACKETS)
        throw new PcapdeckError(`the limit for one check is ${MOST_PACKETS} frames. Use --limit or --filter`);
      if (planner.finished) break;
    }
  }
  admitOverdue(Number.POSITIVE_INFINITY);
  oversize.report(refuse);
  unsendable.report(refuse);
  skipped.report(note);
  misSummed.report(warn);
  if (script.count === 0) throw new PcapdeckError("there is no packet to send, so nothing could be judged");
  for (const selector of selectors) selector.requireFlows();
  return { skipped: skipped.count, rules: pipeline.finish() };
}
