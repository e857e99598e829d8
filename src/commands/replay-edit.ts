import { catalogued } from "../cli/catalogue.js";
import { defineTool } from "../cli/tool.js";
import { EDIT_OPTIONS } from "./edit-options.js";
import { REPLAY_OPTIONS } from "./replay/options.js";
import { REPLAY_SECTIONS, runReplay } from "./replay/run.js";

export default defineTool({
  ...catalogued("replay-edit"),
  usage: ["-i INTERFACE [OPTION...] CAPTURE...", "-w FILE [OPTION...] CAPTURE..."],
  description: [
    "It is replay, with the edits of pcapdeck rewrite applied to each packet on its way out. It takes tcpreplay-edit's options.",
    "Every loop starts from the original bytes, also with -K. A rule that matched no packet gets a warning, and --json gives each rule's count.",
  ],
  options: { ...REPLAY_OPTIONS, ...EDIT_OPTIONS },
  takesOperands: true,
  handlesSignals: true,
  sections: REPLAY_SECTIONS,
  examples: [
    [
      "replay-edit -i eth1 --pnat=10.0.0.0/8:198.18.0.0/15 --portmap=80:8080 traffic.pcap",
      "Move a capture onto the lab's addresses.",
    ],
    [
      "replay-edit -i eth1 --enet-dmac=02:00:00:00:00:01 --fixcsum --mtu-fit host.pcap",
      "Make a capture taken on a host, with offloading, fit for a router.",
    ],
  ],
  run: runReplay,
});
