import { availableParallelism } from "node:os";

/** As the process was started. After `--cpu` has moved its threads, the system would tell of fewer. */
export const CPU_COUNT = availableParallelism();
