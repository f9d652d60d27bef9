// The form that says how to read a file.

import { checkbox, field, group, named, select } from "../controls.js";
import { h } from "../dom.js";
import { quoted } from "../text.js";

// By option: its label, its help, and its values if they are the same for every file.
const OPTIONS = {
  variable: ["Variable", "The array to fill."],
  sheet: ["Worksheet"],
  dims: ["Label columns", "Each becomes a mode. For an array, names for its modes, with commas between."],
  value: ["Value column", "In a table with one value a row."],
  table: ["Layout", null, { long: "One value a row", wide: "A mode across the columns", matrix: "Numbers alone" }],
  missing: ["Also means missing", "Such as 0 or -9999, with commas between. gust=999.9 holds for one column."],
  blank: ["An empty cell means", "If it is no gap: a number or previous, by column, as in rain=0,set_point=previous."],
  every: ["Time step", "Such as 1h, or auto. Adds absent times, and joins clocks that differ a little."],
  mask: ["Mask", "A variable or column that is true where a cell is observed."],
  duplicates: ["A cell with several values", null, { error: "Refuse the file", mean: "Take their mean" }],
  header_row: ["Header row", "Counted from 1; several as 1,2; 0 if there is none."],
  delimiter: [
    "Between columns",
    null,
    { comma: "Comma", semicolon: "Semicolon", tab: "Tab", space: "Space", "|": "|" },
  ],
  decimal: ["Decimal mark", null, { ".": "Point: 1.5", ",": "Comma: 1,5" }],
  date_order: ["Dates", null, { dmy: "Day first", mdy: "Month first", ymd: "Year first" }],
  encoding: ["Text encoding", "Such as utf-8 or cp1252."],
  index_base: ["Indices start at", null, { 0: "0", 1: "1" }],
  shape: ["Shape", "For a file of indices, such as 5,201,61."],
  format: ["Format", "Such as csv, xlsx, jsonl, mat or nc."],
};

/** The option and the value that a warning ends by proposing, as in "with every=1h.", or null. */
export function proposal({ message }) {
  const [, name, value] = message.match(/^.*(?:again with|, set) ([a-z_]+)=(.+?)\.(?: That would .*)?$/) ?? [];
  return Object.hasOwn(OPTIONS, name) ? [name, value] : null;
}

/** Label columns are sent only once changed, so that the service keeps guessing until then. */
function columnPicker(candidates, inUse, given) {
  const boxes = candidates.map((name) => checkbox(name, { checked: inUse.includes(name) }));
  const element = group(named(OPTIONS.dims[0], "dims"), boxes, "Each becomes a mode.");
  let value = given ?? "";
  element.onchange = () =>
    (value = candidates
      .filter((_, i) => boxes[i].control.checked)
      .map(quoted)
      .join(","));
  return { element, read: () => value };
}

function control(name, given, candidates, asked) {
  const [label, help, fixed] = OPTIONS[name];
  const choices = fixed ? Object.entries(fixed) : candidates?.map((value) => [value, value]);
  const input = choices
    ? select([["", asked ? "Choose…" : "Automatic"], ...choices], given ?? "")
    : h("input", { type: "text", value: given ?? "", spellcheck: false });
  return { element: field(named(label, name), input, help), read: () => (choices ? input.chosen : input.value.trim()) };
}

/** `choices` has the values that this file offers for some options; `asked` is the one to settle. */
export function readingForm({ options, choices, columns = [], asked, onSubmit }) {
  const controls = Object.keys(OPTIONS).map((name) => ({
    name,
    prominent: asked ? name === asked : name in choices || ["missing", "blank", "every"].includes(name),
    ...(name === "dims" && choices.dims
      ? columnPicker(choices.dims, columns, options.dims)
      : control(name, options[name], choices[name], name === asked)),
  }));
  const fields = (prominent) =>
    h(
      "div.fields",
      controls.filter((c) => c.prominent === prominent).map((c) => c.element),
    );

  function onsubmit(event) {
    event.preventDefault();
    onSubmit(Object.fromEntries(controls.map(({ name, read }) => [name, read()]).filter(([, value]) => value !== "")));
  }

  return h(
    "form.stack",
    { onsubmit },
    fields(true),
    h("details", h("summary", "More reading options"), fields(false)),
    h("div.actions", h(asked ? "button.primary" : "button", "Read it again")),
  );
}
