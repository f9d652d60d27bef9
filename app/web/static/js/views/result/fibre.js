// One fibre: its observations, the filled values and their interval.

import { get } from "../../api.js";
import { card, field, panel, select, state } from "../../controls.js";
import { h } from "../../dom.js";
import { extent, linearAxis, modeAxis } from "../../plots/axes.js";
import { chart } from "../../plots/chart.js";
import { seriesColour } from "../../plots/colours.js";
import { legend } from "../../plots/frame.js";
import { labelOf, modeChoices, valueName } from "../../tensor.js";
import { cellValue } from "../../text.js";

const MOST_POINTS = 2000;

function drawing(tensor, { modes: [mode], indices: [indices], observed, fitted, lower, upper }) {
  if (fitted.every((value) => value === null)) {
    return state("info", "Nothing is known here", "This line lies in a slice with no observed cell, so it was left empty.");
  }
  const dim = tensor.dims[mode];
  const { ordered, values: x, axis } = modeAxis(dim, indices);
  const inGaps = (values) => values.map((value, i) => (observed[i] === null ? value : null));
  const [model, filled, radius] = [seriesColour(0), seriesColour(1), x.length > 150 ? 2 : 3];
  const interval = ordered ? { kind: "band", y: lower, upper } : lower && { kind: "whiskers", y: inGaps(lower), upper };
  const marks = [
    lower && { name: "90% interval", colour: model, x, ...interval },
    ordered && { name: "Model", kind: "line", colour: model, x, y: fitted },
    { name: "Observed", kind: "dots", colour: "var(--text)", x, y: observed, radius },
    { name: "Filled", kind: "rings", colour: filled, x, y: inGaps(fitted), radius },
  ];
  return [
    legend(marks),
    chart({
      label: `Values along ${dim.name}`,
      id: "fibre",
      height: 280,
      x: axis,
      y: linearAxis(valueName(tensor), extent(observed, fitted, lower ?? [], upper ?? [])),
      marks,
      stops: { x },
      describe: (i) => ({
        title: `${dim.name} ${labelOf(dim, indices[i])}`,
        rows: [
          observed[i] !== null && ["Observed", cellValue(observed[i])],
          [observed[i] === null ? "Filled" : "Model", cellValue(fitted[i])],
          lower && ["90% interval", `${cellValue(lower[i])} to ${cellValue(upper[i])}`],
        ],
      }),
    }),
  ];
}

export function fibreCard({ job, tensor, signal }, place) {
  const free = () => [place.along];
  const view = panel(async () => {
    const query = { ...place.through(free()), intervals: true, max_cells: MOST_POINTS };
    return drawing(tensor, await get(job.links.slice, query, signal));
  });
  place.follow(free, view.refresh);
  const along = select(modeChoices(tensor), place.along, (mode) => {
    place.along = mode;
    place.moved();
  });
  return card({ title: "One line through the data", tools: field("Along", along) }, h("div.toolbar", place.pickers(free)), view);
}
