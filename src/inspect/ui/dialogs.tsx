import type { ComponentChildren } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import { SAVE_FORMATS, type SaveFormat } from "../server/api.js";
import { COMMANDS } from "./commands.js";
import { counted, type Props } from "./controls.js";
import type { Scope } from "./model.js";

const FORMAT_NOTES: Record<SaveFormat, string> = {
  pcap: "one link type; every tool reads it",
  pcapng: "keeps interfaces and comments",
  pkt: "one packet, as text",
  pkc: "a collection, as text",
  pkb: "binary, for custom programs",
};
const PLACE_KEYS = [
  ["↑ ↓ Home End", "List: move; with Shift, select"],
  ["Enter", "List: go to the headers. Header: edit the field"],
  ["Esc", "Give up an edit, or go back to the list"],
  ["0-9 a-f", "Hex: overwrite a byte"],
  ["Insert Delete", "Hex: add or remove a byte"],
  ["Enter", "Hex: switch between digits and text"],
];

function Dialog({ model, title, children }: Props & { title: string; children: ComponentChildren }) {
  const dialog = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => dialog.current?.showModal(), []);
  return (
    <dialog ref={dialog} aria-label={title} onClose={() => model.update({ dialog: undefined })}>
      <h2>{title}</h2>
      {children}
    </dialog>
  );
}

export function SaveDialog({ model }: Props) {
  const { listing, shown, filter } = model.rows;
  const scopes: [Scope, string, string][] = [
    ["all", "All packets", counted(listing?.status.total ?? 0)],
    ["shown", "Those that the filter shows", counted(shown)],
    ["selected", model.selected.isSeveral ? "The selected packets" : "The selected packet", ""],
  ];
  const choice = (name: string, value: string, label: string, note: string, checked: boolean) => (
    <label key={value}>
      <input type="radio" name={name} value={value} defaultChecked={checked} /> {label} <small>{note}</small>
    </label>
  );
  const usual = {
    scope: model.selected.isSeveral ? "selected" : filter ? "shown" : "all",
    format: /\.pcap$/i.test(model.setup.source) ? "pcap" : "pcapng",
  };
  const submit = (event: SubmitEvent): void => {
    const form = new FormData(event.target as HTMLFormElement);
    if (event.submitter?.id === "download") model.save(form.get("scope") as Scope, form.get("format") as SaveFormat);
  };
  return (
    <Dialog model={model} title="Save">
      <form method="dialog" onSubmit={submit}>
        <fieldset>
          <legend>Packets</legend>
          {scopes.map(([scope, label, note]) => choice("scope", scope, label, note, scope === usual.scope))}
        </fieldset>
        <fieldset>
          <legend>Format</legend>
          {SAVE_FORMATS.map((format) =>
            choice("format", format, `.${format}`, FORMAT_NOTES[format], format === usual.format),
          )}
        </fieldset>
        {listing?.status.loading && (
          <p role="alert">The file is still being read. Only the packets so far will be saved.</p>
        )}
        <footer>
          <button type="submit" id="download" class="primary">
            Download
          </button>
          <button type="submit">Cancel</button>
        </footer>
      </form>
    </Dialog>
  );
}

export function HelpDialog({ model }: Props) {
  const keys = [...PLACE_KEYS, ...Object.values(COMMANDS).map(({ key, hint }) => [key, hint])];
  return (
    <Dialog model={model} title="Keys">
      <dl class="keys">
        {keys.map(([key, hint]) => (
          <div key={hint}>
            <dt>{key}</dt>
            <dd>{hint}</dd>
          </div>
        ))}
      </dl>
      <form method="dialog">
        <footer>
          <button type="submit">Close</button>
        </footer>
      </form>
    </Dialog>
  );
}
