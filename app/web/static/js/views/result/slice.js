// A slice as heat maps: observed beside completed, or beside what the components make of it.

import { get } from "../../api.js";
import { card, panel } from "../../controls.js";
import { h } from "../../dom.js";
import { extent, linearAxis, signedLogAxis, spansMagnitudes } from "../../plots/axes.js";
import { SIGNED, VALUES, colourBar } from "../../plots/colours.js";
import { legend } from "../../plots/frame.js";
import { heatmap } from "../../plots/heatmap.js";
import { isSparse, mapModes, sliceName, valueName } from "../../tensor.js";
import { cellValue } from "../../text.js";
import { planePicker } from "../pickers.js";

const MOST_SPARSE_CELLS = 10_000;

const eachCell = (grid, convert) =>
  grid.map((line, row) => line.map((value, column) => (value === null ? null : convert(value, row, column))));

const nearest = (indices, index) =>
  indices.reduce((best, shown, i) => (Math.abs(shown - index) < Math.abs(indices[best] - index) ? i : best), 0);

/** A map's height over its width; undefined for any other plane. */
function aspectOf(tensor, modes) {
  if (mapModes(tensor)?.join() !== modes.join()) return undefined;
  const [north, east] = modes.map((mode) => extent(tensor.dims[mode].positions ?? [0, tensor.shape[mode]]));
  return (north[1] - north[0]) / (east[1] - east[0]);
}

function valueScale({ tensor }, { variables, at }, grids) {
  const title = variables === null ? valueName(tensor) : sliceName(tensor.dims[variables], at[variables]);
  const values = grids.flat(2);
  // A peak's tails span magnitudes too, but are nothing to look at. Mixed units mark data that are.
  const axis =
    variables !== null && spansMagnitudes(values)
      ? signedLogAxis(title, values, { pad: 0 })
      : linearAxis(title, extent(values), { pad: 0 });
  return { axis, colours: VALUES };
}

/** `layers(slice)` gives { title, grid, scale } for each map, and `rows(row, column)` for the read-out. */
function planeView(result, place, { id, query, layers, blank, outlined }) {
  const { job, tensor, signal } = result;
  const free = () => place.plane;
  let outline = () => {};
  const view = panel(async () => {
    const slice = await get(
      job.links.slice,
      { ...place.through(free()), ...query, max_cells: isSparse(job) ? MOST_SPARSE_CELLS : null },
      signal,
    );
    const { modes, indices } = slice;
    const { shown, rows } = layers(slice);
    const maps = shown.map(({ title, grid, scale }) =>
      heatmap({
        label: `${title} slice`,
        id: `${id}-${title.toLowerCase()}`,
        dims: modes.map((mode) => tensor.dims[mode]),
        indices,
        aspect: aspectOf(tensor, modes),
        levels: eachCell(grid, (value) => scale.axis.position(value)),
        colours: scale.colours,
        describe: (cell) => rows(...cell),
        onPick(cell) {
          modes.forEach((mode, side) => (place.at[mode] = indices[side][cell[side]]));
          place.moved();
        },
      }),
    );
    outline = () => {
      const line = modes.map((mode, side) => (mode === place.along ? null : nearest(indices[side], place.at[mode])));
      for (const map of outlined ? maps : []) map.outline(line);
    };
    outline();
    const thinned = modes.some((mode, side) => indices[side].length < tensor.shape[mode]);
    return [
      h(
        maps.length > 2 ? "div.thirds" : "div.halves",
        maps.map((map, i) => h("div", h("h3", shown[i].title), map)),
      ),
      h(
        "div.keys",
        [...new Set(shown.map(({ scale }) => scale))].map(({ axis, colours }) => colourBar(axis, colours)),
        legend([{ name: blank, kind: "gap" }]),
        thinned && h("small.muted", `Thinned to ${indices[0].length} × ${indices[1].length} evenly spaced cells`),
      ),
    ];
  });
  place.follow(free, view.refresh);
  place.watch(() => outline());
  return [h("div.toolbar", place.pickers(free)), view];
}

const planeTools = ({ tensor }, place) => place.modes.length > 2 && planePicker(tensor, place);

export function sliceCard(result, place) {
  function layers({ observed, completed }) {
    const scale = valueScale(result, place, [completed]);
    const kind = (row, column) =>
      observed[row][column] !== null ? "Observed" : completed[row][column] === null ? "Left empty" : "Filled";
    const seen = !isSparse(result.job) || observed.some((line) => line.some((value) => value !== null));
    return {
      shown: [
        ...(seen ? [{ title: "Observed", grid: observed, scale }] : []),
        { title: "Completed", grid: completed, scale },
      ],
      rows: (row, column) => [[kind(row, column), cellValue(completed[row][column])]],
    };
  }
  const about = "Pick a cell to move the other views to it.";
  const title = isSparse(result.job) ? "A slice, from the model" : "Before and after";
  return card(
    { title, about, tools: planeTools(result, place) },
    planeView(result, place, { id: "slice", layers, blank: "No value", outlined: !isSparse(result.job) }),
  );
}

export function residualCard(result, place) {
  function layers({ observed, residuals }) {
    const modelled = eachCell(residuals, (residual, row, column) => observed[row][column] - residual);
    const scale = valueScale(result, place, [observed, modelled]);
    const size = Math.max(...extent(residuals).map(Math.abs));
    const signed = { axis: linearAxis("residual", [-size, size], { pad: 0 }), colours: SIGNED };
    const shown = [
      { title: "Observed", grid: observed, scale },
      { title: "Modelled", grid: modelled, scale },
      { title: "Residual", grid: residuals, scale: signed },
    ];
    return { shown, rows: (row, column) => shown.map(({ title, grid }) => [title, cellValue(grid[row][column])]) };
  }
  const { components } = result.job.result.parafac;
  const about = `The observations less this job’s ${components}-component model. A peak or a ridge here is something that it lacks.`;
  const view = planeView(result, place, { id: "residual", query: { residuals: true }, layers, blank: "Not observed" });
  return card({ title: "Residuals", about, tools: planeTools(result, place) }, view);
}
