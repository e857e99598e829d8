// libuv reads the size of its pool from the environment, when the pool is first used.
import { CPU_COUNT } from "./cpus.js";

let isOurs = false;

/** For commands. A library leaves the pool to its host. */
export function claimThreadPool(): void {
  isOurs = true;
}

/** One thread goes from one queued write to the next without a pause, where several would spin on the file's lock. */
export function preferOnePoolThread(): void {
  if (isOurs && CPU_COUNT > 1 && process.platform === "linux") process.env.UV_THREADPOOL_SIZE ??= "1";
}

/** Only a hint, as the pool may have started before. */
export function hasOnePoolThread(): boolean {
  return process.env.UV_THREADPOOL_SIZE === "1";
}
