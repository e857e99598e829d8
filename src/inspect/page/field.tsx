import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { type FieldView, TCP_FLAGS } from "../api.js";
import { focus } from "./commands.js";
import type { Props } from "./controls.js";

const LONGEST_HEX = 192;

type FieldProps = Props & { field: FieldView };

const isHex = ({ value, elastic, option }: FieldView): boolean => (elastic || option) && /^[\da-f]*$/.test(value);
const spaced = (hex: string): string => hex.replace(/..(?=.)/g, "$& ");

function Editor({ model, field }: FieldProps) {
  const input = useRef<HTMLTextAreaElement>(null);
  const [refused, setRefused] = useState(false);
  const initial = isHex(field) ? spaced(field.value) : field.value;
  const settled = useRef(false);
  useLayoutEffect(() => {
    input.current?.focus();
    input.current?.select();
  }, []);

  const leave = (refocus: boolean): void => {
    settled.current = true;
    if (refocus) focus(`[data-path="${field.path}"] .value`);
    if (model.editing === field.path) model.update({ editing: undefined });
  };
  const commit = async (refocus: boolean): Promise<void> => {
    const text = input.current?.value.trim() ?? initial;
    if (settled.current) return;
    settled.current = true;
    if (text === initial || (await model.edit(`set(${field.path},${text})`)))
      return leave(refocus && document.activeElement === input.current);
    settled.current = false;
    setRefused(true);
  };
  const onKeyDown = (event: KeyboardEvent): void => {
    if (event.key === "Enter") commit(true);
    else if (event.key === "Escape") leave(true);
    else return;
    event.preventDefault();
  };
  return (
    <textarea
      ref={input}
      class="editor"
      aria-label={`New value of ${field.path}`}
      aria-invalid={refused}
      spellcheck={false}
      rows={field.elastic ? 3 : 1}
      placeholder={isHex(field) ? 'hex, or "text"' : undefined}
      defaultValue={initial}
      onKeyDown={onKeyDown}
      onBlur={() => (refused ? leave(false) : commit(false))}
    />
  );
}

function Flags({ model, field }: FieldProps) {
  const { names = [], value = 0 } = field.flags ?? {};
  const buttons = names.map((name, bit) => (
    <button
      key={name}
      type="button"
      tabIndex={-1}
      title={field.path.startsWith("tcp") ? TCP_FLAGS[name] : name}
      aria-pressed={(value & (1 << bit)) !== 0}
      onClick={() => model.edit(`set(${field.path},${value ^ (1 << bit)})`)}
    >
      {name.length > 2 ? name[0] : name}
    </button>
  ));
  return <div class="flags">{buttons.reverse()}</div>;
}

function valueText(field: FieldView): string {
  if (field.elastic && field.meaning) return field.meaning;
  if (!isHex(field)) return field.value;
  return spaced(field.value.slice(0, LONGEST_HEX)) + (field.value.length > LONGEST_HEX ? " …" : "");
}

/** One box of the diagram, as wide as its bits. */
export function FieldBox({ model, field }: FieldProps) {
  const { path, label, right, bits } = field;
  const name = path.replace("[0]", "");
  const note = field.elastic ? undefined : (model.names[path] ?? field.meaning);
  const lit = (model.pointed ?? model.focused)?.path === path;
  return (
    <div
      class={`field ${lit ? "lit" : ""} ${right ? "wrong" : ""} ${field.elastic ? "elastic" : ""} ${bits < 3 ? "narrow" : ""}`}
      data-path={path}
      style={{ flexGrow: Math.max(1, bits) }}
      title={`${label}: ${name}${right ? `, which should be ${right}` : ""}`}
      onPointerEnter={() => model.update({ pointed: field })}
      onPointerLeave={() => model.update({ pointed: undefined })}
      onFocusIn={() => model.update({ focused: field })}
    >
      <button
        type="button"
        class="value"
        aria-label={`${name} ${field.value.slice(0, 60)}`}
        onClick={() => model.update({ editing: path })}
      >
        <small>{bits < 3 && !field.flags && !field.elastic ? name.split(".")[1] : label}</small>
        {!field.flags && (
          <span>
            {valueText(field)} {note && <em>{note}</em>}
          </span>
        )}
      </button>
      {field.flags && <Flags model={model} field={field} />}
      {right && (
        <button type="button" class="fix" title="Repair this field" onClick={() => model.edit(`set(${path},${right})`)}>
          should be {right}
        </button>
      )}
      {model.editing === path && <Editor model={model} field={field} />}
    </div>
  );
}
