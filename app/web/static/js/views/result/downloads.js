// Taking a result away: as files, or as the command that makes it again.

import { download } from "../../api.js";
import { action, card, copyButton, field, group, icon, select } from "../../controls.js";
import { h } from "../../dom.js";
import { currentKey } from "../../key.js";
import { chosenComponents } from "./loadings.js";

const TENSOR_FORMATS = ["csv", "xlsx", "parquet", "npy", "npz", "mat", "nc", "json"];
const FACTOR_FORMATS = ["csv", "npz", "mat", "json"];
const NEAREST_FORMAT = { hdf5: "nc", tsv: "csv", tns: "csv" };

const formatOf = ({ reading }) => NEAREST_FORMAT[reading.format] ?? reading.format;

/** The completion, in the format of the upload. */
export function downloadButton(job, tensor, messages) {
  const format = formatOf(tensor);
  return action("button.primary", [icon("download"), `Download .${format}`], messages, () => download(job.links.completed, { format }));
}

export function downloadsCard({ job }) {
  const messages = h("div");
  const buttons = (what, formats, route, query) =>
    group(
      what,
      formats.map((format) => {
        const button = action("button.small", `.${format}`, messages, () => download(`${job.links.self}/${route}`, { format, ...query() }));
        button.ariaLabel = `${what} as ${format}`;
        return button;
      }),
    );
  const bounds = [[{ bound: "lower" }, "The lower end of the 90% interval"], [{ bound: "upper" }, "The upper end of the 90% interval"]];
  const values = select([
    [{}, "Your values, with the gaps filled"],
    [{ observed: "fitted" }, "The model’s value, in every cell"],
    ...(job.result.validation ? bounds : []),
  ]);
  const refit = () => (chosenComponents(job) === job.result.parafac?.components ? {} : { components: chosenComponents(job) });
  return card(
    { title: "Downloads" },
    field("The cells hold", values),
    buttons("Completed data", TENSOR_FORMATS, "completed", () => values.chosen),
    buttons("PARAFAC factors", FACTOR_FORMATS, "parafac", refit),
    buttons("Tucker core and factors", FACTOR_FORMATS, "tucker", () => ({})),
    messages,
  );
}

const shellQuoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

export function repeatCard({ job, tensor }) {
  const settings = Object.fromEntries(Object.entries(job.settings).filter(([, value]) => value !== null));
  const command = [
    `curl ${shellQuoted(`${location.origin}/v1/jobs`)}`,
    currentKey() && '-H "Authorization: Bearer $TENSORFILL_API_KEY"',
    "-H 'Prefer: wait=600'",
    `-d ${shellQuoted(JSON.stringify({ tensor_id: tensor.id, settings }, null, 1).replace(/\n */g, " "))}`,
  ]
    .filter(Boolean)
    .join(" \\\n  ");
  return card(
    { title: "Repeat this job", about: "The same data, settings and seed.", tools: copyButton("Copy", () => command) },
    h("pre", h("code", command)),
  );
}
