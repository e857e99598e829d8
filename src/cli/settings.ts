import { PcapdeckError } from "../base/errors.js";
import { listWords } from "../base/words.js";
import type { Setting } from "./arguments.js";
import { conflictsOf, nameOf, type OptionTable, requirementsOf } from "./options.js";

/** The settings in force, by option. */
export type Settings = Map<string, Setting[]>;

/**
 * Lays sources over one another: presets first, the command line last. A later source replaces an earlier one's
 * value, and also drops what conflicts with it, and what needed that.
 */
export function layer(sources: readonly (readonly Setting[])[], table: OptionTable): Settings {
  const inForce: Settings = new Map();
  for (const source of sources) {
    const given: Settings = new Map();
    for (const setting of source) {
      const earlier =
        given.get(setting.key) ?? (table[setting.key].accumulates ? [...(inForce.get(setting.key) ?? [])] : []);
      // In a preset the last line for an option counts; on a command line a second value is a mistake.
      const { most, lastCounts } = table[setting.key];
      const replaces = setting.text === undefined || lastCounts || (setting.origin !== "" && most === 1);
      if (replaces) earlier.length = 0;
      if (setting.text !== undefined) earlier.push(setting);
      given.set(setting.key, earlier);
    }
    for (const [key, settings] of given) {
      if (settings.length === 0) inForce.delete(key);
      else for (const other of conflictsOf(key, table)) dropWithDependants(other, inForce, table);
    }
    for (const [key, settings] of given) if (settings.length > 0) inForce.set(key, settings);
  }
  return inForce;
}

function dropWithDependants(key: string, inForce: Settings, table: OptionTable): void {
  if (!inForce.delete(key)) return;
  for (const other of [...inForce.keys()]) {
    if (requirementsOf(other, table).some((keys) => keys.length === 1 && keys[0] === key))
      dropWithDependants(other, inForce, table);
  }
}

/** Parses the values, and refuses what is repeated, in conflict or incomplete. */
export function resolve(inForce: Settings, table: OptionTable, complete: boolean): Record<string, unknown> {
  const values: Record<string, unknown> = {};
  for (const [key, settings] of inForce) {
    const { most } = table[key];
    const refuse = (why: string, { origin } = settings[0]): PcapdeckError =>
      new PcapdeckError(`${origin}${nameOf(key, table)}${why}`);
    const texts = settings.map(({ text }) => text ?? "");
    if (texts.length > most) throw refuse(` may be given ${most === 1 ? "only once" : `at most ${most} times`}`);
    for (const setting of settings) {
      try {
        table[key].parse([setting.text ?? ""]);
      } catch (error) {
        throw error instanceof PcapdeckError ? refuse(`: ${error.message}`, setting) : error;
      }
    }
    values[key] = table[key].parse(texts);
    const rival = conflictsOf(key, table).find((other) => inForce.has(other));
    if (rival) throw refuse(` cannot be used with ${nameOf(rival, table)}. Leave one out`);
    const missing = complete
      ? requirementsOf(key, table).find((keys) => !keys.some((other) => inForce.has(other)))
      : undefined;
    if (missing) throw refuse(` needs ${listWords(missing.map((other) => nameOf(other, table)))} as well`);
  }
  return values;
}
