// Chosen cells of a tensor that is too large to look through, answered by its model.

import { get, post, save } from "../../api.js";
import { action, card, field, icon, panel, select, table } from "../../controls.js";
import { fill, h } from "../../dom.js";
import { labelOf, modeChoices, range } from "../../tensor.js";
import { cellValue, count, counted, quoted } from "../../text.js";
import { filePicker } from "../upload.js";

const LISTED = 8;
const MOST_RANKED = 50_000;
const FIELD = /(?:^|[,\t]) *(?:"((?:[^"]|"")*)"|([^,\t]*))/g;

const interval = (lower, upper, i) => (lower?.[i] == null ? "–" : `${cellValue(lower[i])} to ${cellValue(upper[i])}`);

/** The labels on each line, without a header or further columns. */
function wantedCells(text, dims) {
  const split = (line) =>
    !/[,\t]/.test(line)
      ? line.split(/ +/)
      : [...line.matchAll(FIELD)].map(([, quoted, bare]) => quoted?.replaceAll('""', '"') ?? bare.trim());
  const rows = text
    .split(/\r?\n/)
    .map((line) => line.trim())
    .filter(Boolean)
    .map((line) => split(line).slice(0, dims.length));
  return rows[0]?.every((label, mode) => label === dims[mode].name) ? rows.slice(1) : rows;
}

/** A spreadsheet would run a text that starts like a formula. */
function csvField(value) {
  if (typeof value !== "string") return value ?? "";
  return quoted(/^[=+\-@\t\r]/.test(value) && !Number.isFinite(Number(value)) ? `'${value}` : value);
}

function answers(dims, labels, { values, filled, lower, upper }) {
  const names = dims.map((dim) => dim.name);
  const csv = () =>
    [
      [...names, "value", "lower", "upper", "filled"],
      ...labels.map((cell, i) => [...cell, values[i], lower?.[i], upper?.[i], filled[i]]),
    ].map((row) => `${row.map(csvField).join()}\n`);
  const rows = labels
    .slice(0, LISTED)
    .map((cell, i) => [...cell, cellValue(values[i]), filled[i] ? interval(lower, upper, i) : "observed"]);
  const all = labels.length > LISTED ? `All ${count(labels.length)} as .csv` : "As .csv";
  return [
    // As elements, a name cannot be mistaken for a header's markup.
    table([...names.map((name) => h("span", name)), ">Value", ">90% interval"], rows),
    h(
      "div.actions",
      h("button.small", { type: "button", onclick: () => save(new File(csv(), "cells.csv")) }, icon("download"), all),
    ),
  ];
}

export function cellsCard({ job, tensor, signal }, place) {
  const { dims } = tensor;
  const list = h("textarea", {
    rows: 3,
    spellcheck: false,
    value: dims.map((dim, mode) => quoted(String(dim.labels?.[place.at[mode]] ?? place.at[mode]))).join(", "),
  });
  const [messages, found] = [h("div"), h("div.stack")];
  let chosen = null;
  const ask = action("button.primary", "Look up", messages, async () => {
    const [file, typed] = [chosen, list.value];
    chosen = null;
    fill(found);
    const labels = wantedCells(file ? await file.text() : typed, dims);
    fill(found, answers(dims, labels, await post(job.links.entries, { labels }, signal)));
  });
  const fromFile = filePicker("button", "Look up a file of cells", (file) => ((chosen = file), ask.click()));
  ask.click();
  const help = `One cell a line, with commas between.${dims.some((dim) => !dim.labels) ? " Indices count from 0." : ""}`;
  return card(
    { title: "The cells that you want", about: "The model fills any cell on demand, with its interval." },
    field(dims.map((dim) => dim.name).join(", "), list, help),
    h("div.actions", ask, fromFile),
    messages,
    found,
  );
}

/** As for the items that a person is likely to rate highest. */
export function highestCard({ job, tensor, signal }, place) {
  const along = select(modeChoices(tensor, place.modes), place.along, (mode) => ((place.along = mode), place.moved()));
  const free = () => [place.along];
  const view = panel(async () => {
    const line = await get(
      job.links.slice,
      { ...place.through(free()), intervals: true, max_cells: MOST_RANKED },
      signal,
    );
    const {
      modes: [mode],
      indices: [indices],
      observed,
      completed,
      lower,
      upper,
    } = line;
    const dim = tensor.dims[mode];
    const gaps = range(indices.length).filter((i) => observed[i] === null && completed[i] !== null);
    const highest = gaps.sort((a, b) => completed[b] - completed[a]).slice(0, LISTED);
    const among =
      indices.length < dim.size
        ? `${count(indices.length)} evenly spaced cells of this line`
        : `this line’s ${count(dim.size)} cells`;
    return [
      table(
        [h("span", dim.name), ">Filled", ">90% interval"],
        highest.map((i) => [labelOf(dim, indices[i]), cellValue(completed[i]), interval(lower, upper, i)]),
      ),
      h(
        "small.muted",
        `Among ${among}, with ${counted(observed.filter((value) => value !== null).length, "observation")}.`,
      ),
    ];
  });
  place.follow(free, view.refresh);
  return card(
    { title: "The highest fills", tools: field("Along", along) },
    h("div.toolbar", place.pickers(free)),
    view,
  );
}
