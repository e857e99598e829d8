import type { AlertLedger, Firing } from "./ledger.js";
import { severer } from "./ledger.js";
import type { FlowAlert } from "./result.js";

/** Each flow's alerts, by its index. Equal entries are one object, as there may be a million. */
export function alertsByFlow(ledger: AlertLedger): FlowAlert[][] {
  const shared = new Map<string, FlowAlert>();
  const entryOf = (firing: Firing, count: number, isCertain: boolean): FlowAlert => {
    const { id, action } = firing;
    const usual = ledger.messages.get(id)?.message;
    const message = firing.message ?? usual ?? null;
    const key = `${id} ${action} ${count} ${isCertain}`;
    const known = shared.get(key);
    if (known?.message === message) return known;
    const entry: FlowAlert = { id, message, action, count, ...(!isCertain && { uncertain: true }) };
    shared.set(key, entry);
    return entry;
  };
  const alerts = ledger.firings.map((firings = []) =>
    acrossLogs(firings).map((each) => entryOf(each, each.count, true)),
  );
  for (const { flows, firings, connections } of ledger.lookalikes.values()) {
    for (const firing of acrossLogs(firings)) {
      // If the sensor names as many connections as there are flows, it has fired on each.
      const onEach = (connections.get(firing.id)?.size ?? 0) >= flows.length;
      const entry = entryOf(firing, onEach ? Math.floor(firing.count / flows.length) : firing.count, onEach);
      for (const { index } of flows) {
        const at = alerts[index].findIndex(({ id }) => id === firing.id);
        if (at < 0) alerts[index].push(entry);
        else if (onEach && alerts[index][at].uncertain) alerts[index][at] = entry;
      }
    }
  }
  for (const list of alerts) list.sort((a, b) => byId(a.id, b.id));
  return alerts;
}

export function totalOf({ firings, lookalikes }: AlertLedger): number {
  const lists = [...firings, ...[...lookalikes.values()].map((group) => group.firings)];
  return lists.reduce((total, list = []) => acrossLogs(list).reduce((sum, { count }) => sum + count, total), 0);
}

/** An alert that is in two logs of one sensor has fired once. */
function acrossLogs(firings: readonly Firing[]): readonly Firing[] {
  if (firings.every(({ log }) => log === firings[0].log)) return firings;
  const byAlert = new Map<string, Firing>();
  for (const firing of firings) {
    const known = byAlert.get(firing.id) ?? firing;
    byAlert.set(firing.id, {
      ...known,
      message: known.message ?? firing.message,
      action: severer(known.action, firing.action),
      count: Math.max(known.count, firing.count),
    });
  }
  return [...byAlert.values()];
}

export function byId(a: string, b: string): number {
  return a.length - b.length || (a < b ? -1 : a > b ? 1 : 0);
}
