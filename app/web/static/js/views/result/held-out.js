// Observed cells beside what the model makes of them.

import { get } from "../../api.js";
import { card, panel, table } from "../../controls.js";
import { h } from "../../dom.js";
import { extent, linearAxis, signedLogAxis } from "../../plots/axes.js";
import { chart } from "../../plots/chart.js";
import { seriesColour } from "../../plots/colours.js";
import { legend } from "../../plots/frame.js";
import { range, unitMode } from "../../tensor.js";
import { cellValue, count, counted } from "../../text.js";

const LISTED_SUSPECTS = 10;

function scatter({ labels, observed, predicted }, logarithmic) {
  const all = [...observed, ...predicted];
  const bounds = extent(all);
  const axis = (title) => (logarithmic ? signedLogAxis(title, all) : linearAxis(title, bounds));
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
        rows: [["True", cellValue(observed[order[stop]])], ["Predicted", cellValue(predicted[order[stop]])]],
      }),
    }),
  ];
}

export const heldOutCard = ({ job, tensor, signal }) =>
  card(
    { title: "The test", about: "Observed cells were hidden, and then predicted." },
    panel(async () => scatter(await get(job.links.holdout, {}, signal), unitMode(tensor, job) !== null)),
  );

export const suspectsCard = ({ job, tensor, signal }) =>
  card(
    { title: "Suspect values", about: `${counted(job.result.outliers, "observed cell")} lay far from the model.` },
    job.result.outliers > 0 &&
      panel(async () => {
        const { total, labels, observed, predicted } = await get(job.links.outliers, { limit: LISTED_SUSPECTS }, signal);
        const rows = labels.map((cell, i) => [...cell.map(String), cellValue(observed[i]), cellValue(predicted[i])]);
        return [
          // As elements, a name cannot be mistaken for a header's markup.
          table([...tensor.dims.map((dim) => h("span", dim.name)), ">Observed", ">Model"], rows),
          total > rows.length && h("p.muted", `The worst ${rows.length} of ${count(total)}. The API’s /outliers has them all.`),
        ];
      }),
  );
