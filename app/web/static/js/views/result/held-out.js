// Observed cells beside what the model makes of them.

import { get } from "../../api.js";
import { card, field, panel, select, table } from "../../controls.js";
import { h } from "../../dom.js";
import { extent, linearAxis } from "../../plots/axes.js";
import { chart } from "../../plots/chart.js";
import { seriesColour } from "../../plots/colours.js";
import { legend } from "../../plots/frame.js";
import { range } from "../../tensor.js";
import { cellValue, count, counted } from "../../text.js";
import { variableNames } from "../inputs.js";

const LISTED_SUSPECTS = 10;
const MOST_POINTS = 4000;

function scatter(sample, kept) {
  const [labels, observed, predicted] = [sample.labels, sample.observed, sample.predicted].map((list) =>
    kept.map((i) => list[i]),
  );
  const bounds = extent(observed, predicted);
  const axis = (title) => linearAxis(title, bounds);
  const marks = [
    { name: "A hidden cell", kind: "cloud", colour: seriesColour(0), x: observed, y: predicted, radius: 2.5 },
    { name: "A perfect prediction", kind: "dashed", colour: "var(--muted)", x: bounds, y: bounds },
  ];
  const order = range(observed.length).sort((a, b) => observed[a] - observed[b]);
  return [
    legend(marks),
    chart({
      label: "Predicted against held-out values",
      id: "held-out",
      height: 300,
      x: axis("true value"),
      y: axis("predicted"),
      marks,
      stops: { x: order.map((i) => observed[i]), y: order.map((i) => predicted[i]) },
      describe: (stop) => ({
        title: labels[order[stop]].join(" · "),
        rows: [
          ["True", cellValue(observed[order[stop]])],
          ["Predicted", cellValue(predicted[order[stop]])],
        ],
      }),
    }),
  ];
}

/** Variables in different units are shown one at a time. */
export function heldOutCard({ job, tensor, signal }, { variables }) {
  const dim = tensor.dims[variables];
  const names = variableNames(dim);
  const variable =
    names.length > 1 &&
    select(
      names.map((name, index) => [index, name]),
      0,
      () => view.refresh(),
    );
  let sample;
  const view = panel(async () => {
    sample ??= await get(job.links.holdout, { limit: variable ? null : MOST_POINTS }, signal);
    const kept = range(sample.indices.length).filter(
      (i) => !variable || sample.indices[i][variables] === variable.chosen,
    );
    return scatter(sample, kept.slice(0, MOST_POINTS));
  });
  return card(
    {
      title: "The test",
      about: "Observed cells were hidden, and then predicted.",
      tools: variable && field("Variable", variable),
    },
    view,
  );
}

export const suspectsCard = ({ job, tensor, signal }) =>
  card(
    { title: "Suspect values", about: `${counted(job.result.outliers, "observed cell")} lay far from the model.` },
    job.result.outliers > 0 &&
      panel(async () => {
        const { total, labels, observed, predicted } = await get(
          job.links.outliers,
          { limit: LISTED_SUSPECTS },
          signal,
        );
        const rows = labels.map((cell, i) => [...cell.map(String), cellValue(observed[i]), cellValue(predicted[i])]);
        return [
          // As elements, a name cannot be mistaken for a header's markup.
          table([...tensor.dims.map((dim) => h("span", dim.name)), ">Observed", ">Model"], rows),
          total > rows.length &&
            h("p.muted", `The worst ${rows.length} of ${count(total)}. The API’s /outliers has them all.`),
        ];
      }),
  );
