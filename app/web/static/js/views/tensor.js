// An upload: how it was read, where its gaps are, and the button that fills them.

import { go } from "../address.js";
import { get, post } from "../api.js";
import { action, card, figures, folded, heading, notice, pairs, panel, table, warnings } from "../controls.js";
import { fill, h } from "../dom.js";
import { extent, linearAxis } from "../plots/axes.js";
import { SHARES, colourBar } from "../plots/colours.js";
import { heatmap } from "../plots/heatmap.js";
import { bestPlane, cellCount, gapCount, labelOf, loadTensor, tensorName } from "../tensor.js";
import { compact, count, moment, number, percent, shapeText } from "../text.js";
import { planePicker } from "./pickers.js";
import { proposal, readingForm } from "./reading.js";
import { settingsForm } from "./settings.js";
import { filePicker, takeFile, uploadOf } from "./upload.js";

const KINDS = { line: "ordered", variables: "variables", members: "in no order" };
const MOST_BINS = 400;

/** The address may name a job to take the settings `from`, one of them to `set`, or a `model` to apply. */
export async function tensorView({ id, query, signal, show }) {
  const [from, model] = ["from", "model"].map((name) => query.get(name)?.match(/^\w+$/)?.[0]);
  const [tensor, earlier] = await Promise.all([loadTensor(id, signal), from && get(`/v1/jobs/${from}`, {}, signal)]);
  const settings = settingsForm(tensor, earlier);
  const settingsCard = folded("Settings", earlier ? "as in the job before" : "optional", settings);
  const messages = h("div");
  const purpose = model ? "Fill with the stored model" : gapCount(tensor) ? "Fill the gaps" : "Find the factors";
  const start = (label) =>
    action("button.primary", label, messages, async () => {
      if (!settings.checkValidity()) settingsCard.open = true;
      if (!settings.reportValidity()) return;
      const request = { tensor_id: id, ...(model ? { model } : { settings: settings.read() }) };
      go(`/jobs/${(await post("/v1/jobs", request).finally(() => scrollTo(0, 0))).id}`);
    });
  settings.append(h("div.actions", start("Run with these settings")));
  const reread = (file, options) => takeFile(file, { options, replaces: id, model });
  const anew = h("a.button.small", { href: `#/tensors/${id}` }, "Fit a new model instead");
  show(
    tensorName(tensor),
    heading(tensorName(tensor), [`Uploaded ${moment(tensor.created_at)}`], start(purpose)),
    messages,
    model &&
      notice(
        "info",
        "The model of the job that you came from will fill this file, with that job’s settings. It does not change.",
        anew,
      ),
    figures([
      ["Shape", shapeText(tensor.shape), `${amount(cellCount(tensor))} cells`],
      ["Observed", percent(tensor.observed_fraction), `${count(tensor.observed)} cells`],
      ["Gaps", amount(gapCount(tensor)), `${percent(1 - tensor.observed_fraction)} of the cells`],
    ]),
    warnings(tensor.warnings, (warning) => offer(tensor, warning, reread)),
    h("div.halves", readingCard(tensor, reread), gapCard(tensor, signal)),
    !model && settingsCard,
  );
  if (earlier) {
    settingsCard.open = true;
    settings.point(query.get("set"));
  }
}

const amount = (cells) => (cells < 1e10 ? count(cells) : compact(cells));

function offer(tensor, warning, reread) {
  const [name, value] = proposal(warning) ?? [];
  if (!name) return null;
  const sent = uploadOf(tensor);
  const apply = (file) => reread(file, { ...sent?.options, [name]: value });
  const change = h("code", `${name}=${value}`);
  if (!sent) return filePicker("button.small", ["Choose the file again, for", change], apply);
  return h("button.small", { type: "button", onclick: () => apply(sent.file) }, "Read it with ", change);
}

function labelRange(dim) {
  if (!dim.labels) return h("span.muted", "none");
  return dim.size <= 4 ? dim.labels.join(", ") : `${dim.labels[0]} … ${dim.labels.at(-1)}`;
}

function readingCard(tensor, reread) {
  const { reading } = tensor;
  const facts = [
    [
      "Format",
      [reading.format, reading.table && `${reading.table} table`, reading.compression].filter(Boolean).join(", "),
    ],
    ["Variable", reading.variables?.join(", ") ?? reading.variable],
    ["Mask", reading.mask],
    ["Worksheet", reading.sheets?.join(", ") ?? reading.sheet],
    ["Value column", reading.value_column],
    ["Other columns", reading.extra_columns?.join(", ")],
    ["Decimal mark", reading.decimal === "," && "comma"],
    ["Date order", reading.date_order],
    ["Indices start at", reading.index_base?.toString()],
  ];
  const modes = tensor.dims.map((dim) => [
    dim.name,
    dim.time ? "time" : (KINDS[dim.kind] ?? "–"),
    count(dim.size),
    labelRange(dim),
  ]);
  return card(
    { title: "How it was read", about: "A mode is one direction of the data, such as time or sensor." },
    table(["Mode", "Kind", ">Size", "Labels"], modes),
    pairs(facts.filter(([, value]) => value)),
    h("details", h("summary", "Not right? Change how it is read"), mending(tensor, reread)),
  );
}

function mending(tensor, reread) {
  const holder = h("div.stack");
  const form = (file, options) =>
    fill(
      holder,
      readingForm({
        options,
        choices: tensor.reading.candidates,
        columns: tensor.reading.mode_columns ?? [],
        onSubmit: (changed) => reread(file, changed),
      }),
    );
  const sent = uploadOf(tensor);
  if (sent) return form(sent.file, sent.options);
  return fill(
    holder,
    notice("info", "The browser no longer has the file, so choose it once more."),
    h(
      "div.actions",
      filePicker("button", "Choose the file", (file) => form(file, {})),
    ),
  );
}

function gapCard(tensor, signal) {
  const plane = bestPlane(tensor);
  let showPlane;
  const tools = planePicker(tensor, {
    plane,
    watch: (listener) => (showPlane = listener),
    moved: () => (showPlane(), map.refresh()),
  });
  const map = panel(async () => {
    const shorter = Math.min(MOST_BINS / 4, ...plane.map((mode) => tensor.shape[mode]));
    // Bins that each hold a few observations, so that a sparse tensor shows where they crowd.
    const query = {
      modes: plane.join(),
      max_cells: Math.min(shorter * MOST_BINS, Math.max(MOST_BINS * 10, tensor.observed >> 3)),
    };
    const { modes, edges, observed_fraction: shares } = await get(`/v1/tensors/${tensor.id}/gaps`, query, signal);
    const dims = modes.map((mode) => tensor.dims[mode]);
    const top = tensor.observed_fraction < 0.2 ? extent(shares)[1] || 1 : 1;
    const bin = (side, place) =>
      [...new Set([edges[side][place], edges[side][place + 1] - 1])].map((i) => labelOf(dims[side], i)).join(" to ");
    return [
      heatmap({
        label: "Map of the gaps",
        id: "gap-map",
        dims,
        indices: edges.map((side) => side.slice(0, -1)),
        levels: shares.map((row) => row.map((share) => share / top)),
        colours: SHARES,
        name: bin,
        describe: ([row, column]) => [["Observed", percent(shares[row][column])]],
      }),
      colourBar(
        linearAxis("Share observed", [0, top], { pad: 0, format: (share) => `${number(share * 100, 2)}%` }),
        SHARES,
      ),
    ];
  });
  return card({ title: "Where the gaps are", tools: tensor.shape.length > 2 && tools }, map);
}
