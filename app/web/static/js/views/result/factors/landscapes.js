// Each component of fluorescence data as emission by excitation.

import { h } from "../../../dom.js";
import { extent } from "../../../plots/axes.js";
import { VALUES, seriesColour } from "../../../plots/colours.js";
import { heatmap } from "../../../plots/heatmap.js";
import { labelOf, range, spaced } from "../../../tensor.js";
import { number } from "../../../text.js";

const MOST_SHOWN = 12;
const MOST_SIDE = 210;

function landscape(dims, factors, component) {
  const indices = dims.map((dim) => spaced(0, dim.size - 1, MOST_SIDE));
  const [emission, excitation] = factors.map((factor, side) => indices[side].map((index) => factor[index][component]));
  const grid = emission.map((a) => excitation.map((b) => (a === null || b === null ? null : a * b)));
  const [low, high] = extent([0], grid);
  const [emitted, excited] = factors.map((factor, side) => {
    const size = (index) => Math.abs(factor[index][component]);
    return labelOf(
      dims[side],
      range(factor.length).reduce((best, index) => (size(index) > size(best) ? index : best)),
    );
  });
  const swatch = h("i.swatch.line", { "--colour": seriesColour(component) });
  return h(
    "div",
    h("h3.keyed", swatch, `Component ${component + 1}`, h("small.muted", `peak at Ex ${excited}, Em ${emitted}`)),
    heatmap({
      label: `Landscape of component ${component + 1}`,
      id: `landscape-${component}`,
      height: 260,
      dims,
      indices,
      levels: grid.map((row) => row.map((value) => (value === null ? null : (value - low) / (high - low)))),
      colours: VALUES,
      describe: ([row, column]) => [["Share of the peak", number(grid[row][column] / (high || 1), 2)]],
    }),
  );
}

export function landscapes(tensor, { weights, factors, landscape_modes: modes }) {
  const [dims, own] = [tensor.dims, factors].map((list) => modes.map((mode) => list[mode]));
  return h(
    "div.tiles",
    range(Math.min(weights.length, MOST_SHOWN)).map((component) => landscape(dims, own, component)),
  );
}
