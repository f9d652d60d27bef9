// A slice as it was observed, beside the same slice completed.

import { get } from "../../api.js";
import { card, panel } from "../../controls.js";
import { h } from "../../dom.js";
import { extent, spansMagnitudes } from "../../plots/axes.js";
import { VALUES, colourBar, colourScale } from "../../plots/colours.js";
import { legend } from "../../plots/frame.js";
import { heatmap } from "../../plots/heatmap.js";
import { unitMode, valueName } from "../../tensor.js";
import { cellValue } from "../../text.js";
import { planePicker } from "../pickers.js";

/** Whether a few named lines, such as sensors, would each be flat on a common scale. */
function lieApart(lines, labels) {
  if (lines.length > 30 || typeof labels?.[0] !== "string") return false;
  const width = (values) => extent(values).reduce((low, high) => high - low);
  return lines.map(width).sort((a, b) => a - b)[lines.length >> 1] < width(lines) / 15;
}

function scaleKind(slice, units) {
  const { completed: rows, labels } = slice;
  if (slice.modes[0] === units || lieApart(rows, labels[0])) return "rows";
  if (slice.modes[1] === units || lieApart(rows[0].map((_, i) => rows.map((row) => row[i])), labels[1])) return "columns";
  // A peak's tails span magnitudes too, but are nothing to look at. Mixed units mark data that are.
  return units !== null && spansMagnitudes(slice.completed.flat()) ? "log" : "linear";
}

const nearest = (indices, index) =>
  indices.reduce((best, shown, i) => (Math.abs(shown - index) < Math.abs(indices[best] - index) ? i : best), 0);

export function sliceCard({ job, tensor, signal }, place) {
  const free = () => place.plane;
  let outline = () => {};
  const view = panel(async () => {
    const slice = await get(job.links.slice, place.through(free()), signal);
    const { modes, indices, observed, completed } = slice;
    const scale = colourScale(scaleKind(slice, unitMode(tensor, job)), completed, valueName(tensor));
    const maps = Object.entries({ Observed: observed, Completed: completed }).map(([title, grid]) => [
      title,
      heatmap({
        label: `${title} slice`,
        id: `slice-${title.toLowerCase()}`,
        dims: modes.map((mode) => tensor.dims[mode]),
        indices,
        levels: grid.map((line, row) => line.map((value, column) => (value === null ? null : scale.level(value, row, column)))),
        colours: VALUES,
        describe: ([row, column]) => [[observed[row][column] === null ? "Filled" : "Observed", cellValue(completed[row][column])]],
        onPick(cell) {
          modes.forEach((mode, side) => (place.at[mode] = indices[side][cell[side]]));
          place.moved();
        },
      }),
    ]);
    outline = () => {
      const fibre = modes.map((mode, side) => (mode === place.along ? null : nearest(indices[side], place.at[mode])));
      for (const [, map] of maps) map.outline(fibre);
    };
    outline();
    const thinned = modes.some((mode, side) => indices[side].length < tensor.shape[mode]);
    return [
      h("div.halves", maps.map(([title, map]) => h("div", h("h3", title), map))),
      h(
        "div.keys",
        colourBar(scale.axis, VALUES),
        legend([{ name: "Gap", kind: "gap" }]),
        thinned && h("small.muted", `Thinned to ${indices[0].length} × ${indices[1].length} evenly spaced cells`),
      ),
    ];
  });
  place.follow(free, view.refresh);
  place.watch(() => outline());
  const about = "Both share one colour scale. Pick a cell to draw the line through it below.";
  const tools = planePicker(tensor, place.plane, place.moved).fields;
  return card({ title: "Before and after", about, tools }, h("div.toolbar", place.pickers(free)), view);
}
