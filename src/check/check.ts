import { PcapdeckError } from "../base/errors.js";
import { type Warn, warnOnce } from "../base/warnings.js";
import { Batch } from "../packet/batch.js";
import { LinkType } from "../packet/link-types.js";
import { Playlist } from "../replay/playlist.js";
import { compose } from "./compose.js";
import { Conductor } from "./conductor.js";
import { raiseDoubts } from "./doubts.js";
import { Selector } from "./expectations.js";
import { InlinePath } from "./inline-path.js";
import { Matcher } from "./matcher.js";
import type { CheckHooks, CheckOptions } from "./options.js";
import type { Path } from "./path.js";
import { type CheckResult, judge } from "./result.js";
import { Rig } from "./rig.js";
import { RoutedPath } from "./routed-path.js";
import { SavedPackets } from "./saved-packets.js";
import { Script, Trait } from "./script.js";

export const DEFAULT_TIMEOUT = 1;
/** About the least that a packet takes in a capture file. */
const SMALL_RECORD = 60;

/** Sends a capture through a device, and says what became of each flow. It throws if it cannot judge. */
export async function check(options: CheckOptions, hooks: CheckHooks = {}): Promise<CheckResult> {
  const { signal = new AbortController().signal } = hooks;
  const [warn, note] = [hooks.warn, hooks.note].map((say) => warnOnce(say ?? (() => {})));
  if (options.loops === 0) throw new PcapdeckError("a check must end, so it cannot loop for ever");
  const sided = options.split !== undefined || options.cacheFile !== undefined || options.dualFile;
  const playlist = await Playlist.open(sided ? options : { ...options, split: { mode: "flow" } }, false, warn, signal);
  const closers: (() => void)[] = [() => playlist.close()];
  try {
    const rig = await Rig.open(options.interfaces, options, signal, warn);
    const script = new Script(
      rig.links.map(({ linkType }) => linkType),
      playlist.size / SMALL_RECORD,
    );
    closers.push(
      () => rig.close(),
      () => script.store.close(),
    );
    const selectors = (options.expectations ?? []).map(
      (expectation) => new Selector(expectation, rig.links[0].linkType),
    );
    const saved: (SavedPackets | undefined)[] = [];
    closers.push(() => saved.map((packets) => packets?.writer.output.discard()));
    for (const file of [options.saveArrived, options.saveMissing]) saved.push(await SavedPackets.open(file, rig.links));
    const [arrived, missing] = saved;

    const path = pathFor(options, rig, note);
    await playlist.prime();
    const { skipped, rules } = await compose(script, { options, playlist, rig, path, selectors, warn, note });
    signal.throwIfAborted();
    if (options.baseline && !script.flows.some(({ name }) => options.baseline?.has(name))) {
      throw new PcapdeckError(
        "the baseline has none of this capture's flows. It is from another capture, or other edits",
      );
    }
    await path.prepare();

    const matcher = new Matcher(script);
    const conductor = new Conductor({
      script,
      matcher,
      rig,
      path,
      timeout: (options.timeout ?? DEFAULT_TIMEOUT) * 1e9,
      recognised: arrived,
    });
    hooks.onStart?.(() => ({ fraction: conductor.released / script.count, packets: conductor.sent }));
    await conductor.run();
    await rig.requireSound();
    const result = judge(script, { selectors, baseline: options.baseline, nanos: conductor.elapsed, skipped, rules });
    const routed = options.gateways !== undefined;
    raiseDoubts(result, { script, selectors, ambiguous: matcher.ambiguous > 0, routed, general: path.doubt?.() }, warn);
    if (missing) await saveMissing(script, conductor, missing);
    for (const packets of saved) await packets?.writer.commit();
    return result;
  } finally {
    for (const close of closers) close();
  }
}

function pathFor({ gateways, answerFor = [], edits }: CheckOptions, rig: Rig, note: Warn): Path {
  if (gateways) return new RoutedPath(rig, gateways, answerFor);
  const ethernet = rig.links.every(({ linkType }) => linkType === LinkType.Ethernet);
  return new InlinePath(rig, !ethernet || edits?.enetDmac !== undefined || edits?.enetSmac !== undefined, note);
}

async function saveMissing(script: Script, conductor: Conductor, saved: SavedPackets): Promise<void> {
  const batch = new Batch(1);
  for (let at = 0; at < script.count; at++) {
    if ((script.traits[at] & (Trait.Sent | Trait.Arrived)) !== Trait.Sent) continue;
    batch.clear();
    conductor.stamp(batch, script.copyTo(batch, at), script.time[at]);
    saved.add(batch, 0, script.sideOf(at));
    await saved.settle();
  }
}
