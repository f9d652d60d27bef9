// The first screen: take a file, or the example.

import { getFile } from "../api.js";
import { action, icon } from "../controls.js";
import { h } from "../dom.js";
import { filePicker, takeFile } from "./upload.js";

const STEPS = [
  ["See how it was read", "Its times, its variables and a map of its gaps, before anything runs."],
  ["Fill it with one click", "Several models are compared on values that are hidden from them. Nothing to tune."],
  ["Know how far to trust it", "Each variable’s error beside a simple fill’s, and an interval for every gap."],
];

export function startView({ show }) {
  const messages = h("div");
  const example = action("button", "Try an example", messages, async () => takeFile(await getFile("/page/example")));
  show(
    "Fill the gaps",
    h(
      "header.hero",
      h("h1", "Fill the gaps in your data"),
      h(
        "p.muted",
        "Sensor tables, climate grids, spectra, ratings: get your own file back filled, with the error to expect.",
      ),
    ),
    h(
      "section.drop",
      { "aria-label": "Upload" },
      icon("upload"),
      h("h2", "Drop a file here"),
      h("p.muted", "CSV, Excel, Parquet, Feather, NumPy, MATLAB, netCDF, HDF5, JSON or .tns"),
      h("div.actions", filePicker("button.primary", "Choose a file", takeFile), example),
      messages,
    ),
    h(
      "ol.steps",
      STEPS.map(([title, text]) => h("li", h("h3", title), h("p.muted", text))),
    ),
  );
}
