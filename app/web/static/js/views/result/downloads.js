// Taking a result away: as files, as a model for new data, or as the command that makes it again.

import { download } from "../../api.js";
import { action, card, copyButton, field, group, icon, select } from "../../controls.js";
import { h } from "../../dom.js";
import { currentKey } from "../../key.js";
import { cellCount, gapCount, isSparse } from "../../tensor.js";
import { bytes, compact } from "../../text.js";
import { filePicker, takeFile, uploadOf } from "../upload.js";

const TENSOR_FORMATS = ["original", "csv", "xlsx", "parquet", "npy", "npz", "mat", "nc", "json"];
const FACTOR_FORMATS = ["csv", "npz", "mat", "json"];

/** What most people came for. */
export function downloadButton({ links, ...job }, tensor, messages) {
  let [label, path, format] = ["Download filled file", links.completed, "original"];
  if (isSparse(job)) [label, path, format] = ["Download model", links.model, null];
  else if (!gapCount(tensor) && links.parafac) [label, path, format] = ["Download factors", links.parafac, "csv"];
  return path && action("button.primary", [icon("download"), label], messages, () => download(path, { format }));
}

/** `components()` is the number on show. */
export function downloadsCard({ job, tensor }, components) {
  const messages = h("div");
  const buttons = (what, formats, route, query, help) =>
    group(
      what,
      formats.map((format) => {
        const label = format === "original" ? "Your own file" : `.${format}`;
        const button = action("button.small", label, messages, () =>
          download(`${job.links.self}/${route}`, { format, ...query() }),
        );
        button.ariaLabel = `${what} as ${label.replace(".", "").toLowerCase()}`;
        return button;
      }),
      help,
    );
  const bounds = [
    [{ bound: "lower" }, "The lower end of the 90% interval"],
    [{ bound: "upper" }, "The upper end of the 90% interval"],
  ];
  const values = select([
    [{}, "Your values, with the gaps filled"],
    [{ observed: "fitted" }, "The model’s value, in every cell"],
    ...(job.result.validation ? bounds : []),
  ]);
  const whole = [
    buttons("Completed data", TENSOR_FORMATS, "completed", () => values.chosen),
    field("Its cells hold", values),
  ];
  const onRequest = () =>
    h(
      "details",
      h("summary", `All ${compact(cellCount(tensor))} cells, if the service allows so many`),
      h("div.stack", whole),
    );
  return card(
    { title: "Downloads" },
    !isSparse(job) && whole,
    buttons("PARAFAC factors", FACTOR_FORMATS, "parafac", () => ({ components: components() })),
    buttons("Tucker core and factors", FACTOR_FORMATS, "tucker", () => ({})),
    isSparse(job) && onRequest(),
    messages,
  );
}

export function modelCard({ job, tensor }) {
  const messages = h("div");
  return card(
    {
      title: "The model",
      about: "It fills later times or further samples without a new fit, so earlier answers stay as they are.",
    },
    h(
      "div.actions",
      filePicker("button", [icon("upload"), "Fill new data"], (file) =>
        takeFile(file, { options: uploadOf(tensor)?.options, model: job.id }),
      ),
      action("button", [icon("download"), `Save the model (${bytes(job.model_bytes)})`], messages, () =>
        download(job.links.model),
      ),
    ),
    messages,
  );
}

const shellQuoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

export function repeatCard({ job, tensor }) {
  const settings = Object.fromEntries(Object.entries(job.settings).filter(([, value]) => value !== null));
  const request = { tensor_id: tensor.id, ...(job.model ? { model: job.model } : { settings }) };
  const command = [
    `curl ${shellQuoted(`${location.origin}/v1/jobs`)}`,
    currentKey() && '-H "Authorization: Bearer $TENSORFILL_API_KEY"',
    "-H 'Prefer: wait=600'",
    `-d ${shellQuoted(JSON.stringify(request, null, 1).replace(/\n */g, " "))}`,
  ]
    .filter(Boolean)
    .join(" \\\n  ");
  return card(
    { title: "Repeat this job", about: "The same data, settings and seed.", tools: copyButton("Copy", () => command) },
    h("pre", h("code", command)),
  );
}
