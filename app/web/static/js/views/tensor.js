// An upload: how it was read, where its gaps are, and the button that fills them.

import { go } from "../address.js";
import { get, post } from "../api.js";
import { action, card, figures, heading, notice, pairs, panel, table, warnings } from "../controls.js";
import { fill, h } from "../dom.js";
import { linearAxis } from "../plots/axes.js";
import { SHARES, colourBar } from "../plots/colours.js";
import { heatmap } from "../plots/heatmap.js";
import { cellCount, gapCount, labelOf, tensorName, widestModes } from "../tensor.js";
import { count, moment, percent, shapeText } from "../text.js";
import { planePicker } from "./pickers.js";
import { readingForm } from "./reading.js";
import { settingsForm } from "./settings.js";
import { filePicker, takeFile, uploadOf } from "./upload.js";

export async function tensorView({ id, signal, show }) {
  const tensor = await get(`/v1/tensors/${id}`, {}, signal);
  const settings = settingsForm(tensor);
  const folded = h("details.card", h("summary", "Settings", h("span.muted", "optional")), settings);
  const messages = h("div");
  const start = action("button.primary", "Fill the gaps", messages, async () => {
    if (!settings.checkValidity()) folded.open = true;
    if (!settings.reportValidity()) return;
    go(`/jobs/${(await post("/v1/jobs", { tensor_id: id, settings: settings.read() })).id}`);
  });
  show(
    tensorName(tensor),
    heading(tensorName(tensor), [`Uploaded ${moment(tensor.created_at)}`], start),
    messages,
    figures([
      ["Shape", shapeText(tensor.shape), `${count(cellCount(tensor))} cells`],
      ["Observed", percent(tensor.observed_fraction), `${count(tensor.observed)} cells`],
      ["Gaps", count(gapCount(tensor)), `${percent(1 - tensor.observed_fraction)} of the cells`],
    ]),
    warnings(tensor.warnings),
    h("div.halves", readingCard(tensor), gapCard(tensor, signal)),
    folded,
  );
}

function labelRange(dim, size) {
  if (!dim.labels) return h("span.muted", "none");
  return size <= 4 ? dim.labels.join(", ") : `${dim.labels[0]}, ${dim.labels[1]} … ${dim.labels.at(-1)}`;
}

function readingCard(tensor) {
  const { reading } = tensor;
  const facts = [
    ["Format", [reading.format, reading.table && `${reading.table} table`, reading.compression].filter(Boolean).join(", ")],
    ["Variable", reading.variable],
    ["Mask", reading.mask],
    ["Worksheet", reading.sheet],
    ["Value column", reading.value_column],
    ["Other columns", reading.extra_columns?.join(", ")],
    ["Decimal mark", reading.decimal === "," && "comma"],
    ["Date order", reading.date_order],
    ["Indices start at", reading.index_base?.toString()],
  ];
  const modes = tensor.dims.map((dim, mode) => [dim.name, count(tensor.shape[mode]), labelRange(dim, tensor.shape[mode])]);
  return card(
    { title: "How it was read" },
    table(["Mode", ">Size", "Labels"], modes),
    pairs(facts.filter(([, value]) => value)),
    h("details", h("summary", "Not right? Change how it is read"), mending(tensor)),
  );
}

function mending(tensor) {
  const holder = h("div.stack");
  const offer = (file, options) =>
    fill(
      holder,
      readingForm({
        options,
        choices: tensor.reading.candidates,
        columns: tensor.reading.mode_columns ?? [],
        onSubmit: (changed) => takeFile(file, changed, tensor.id),
      }),
    );
  const sent = uploadOf(tensor);
  if (sent) return offer(sent.file, sent.options);
  return fill(
    holder,
    notice("info", "The service keeps the numbers, not the file, so choose the file once more."),
    h("div.actions", filePicker("button", "Choose the file", (file) => offer(file, {}))),
  );
}

function gapCard(tensor, signal) {
  const plane = planePicker(tensor, widestModes(tensor), () => map.refresh());
  const map = panel(async () => {
    const query = { modes: plane.modes.join(), max_cells: 20_000 };
    const { modes, edges, observed_fraction: shares } = await get(`/v1/tensors/${tensor.id}/gaps`, query, signal);
    const dims = modes.map((mode) => tensor.dims[mode]);
    const bin = (side, place) =>
      [...new Set([edges[side][place], edges[side][place + 1] - 1])].map((i) => labelOf(dims[side], i)).join(" to ");
    return [
      heatmap({
        label: "Map of the gaps",
        id: "gap-map",
        dims,
        indices: edges.map((side) => side.slice(0, -1)),
        levels: shares,
        colours: SHARES,
        name: bin,
        describe: ([row, column]) => [["Observed", percent(shares[row][column])]],
      }),
      colourBar(linearAxis("Share observed", [0, 1], { pad: 0, format: percent }), SHARES),
    ];
  });
  return card({ title: "Where the gaps are", tools: tensor.shape.length > 2 && plane.fields }, map);
}
