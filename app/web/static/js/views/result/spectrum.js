// Each mode's singular values, and those that count towards its rank.

import { get } from "../../api.js";
import { card, panel } from "../../controls.js";
import { extent, linearAxis, logAxis } from "../../plots/axes.js";
import { chart } from "../../plots/chart.js";
import { seriesColour } from "../../plots/colours.js";
import { legend } from "../../plots/frame.js";
import { range } from "../../tensor.js";
import { number } from "../../text.js";

// Smaller shares are rounding errors, and would squeeze the rest into a corner.
const ROUNDING = 1e-7;

function drawing(tensor, { singular_values: spectra, ranks }) {
  const longest = Math.min(Math.max(...spectra.map((values) => values.length)), Math.max(...ranks) + 12);
  const x = range(longest).map((i) => i + 1);
  // A matrix has the same values along both of its modes.
  const single = spectra.length === 2 && ranks[0] === ranks[1];
  const names = single ? ["The matrix"] : tensor.dims.map((dim) => dim.name);
  spectra = spectra.slice(0, names.length);
  const modes = spectra.map((values, mode) => ({
    name: `${names[mode]}: rank ${ranks[mode]}`,
    kind: "line",
    colour: seriesColour(mode),
    x,
    y: values.slice(0, longest).map((value) => (value > ROUNDING * values[0] ? value / values[0] : null)),
  }));
  const points = modes.flatMap((mark, mode) => [
    { ...mark, kind: "rings" },
    { ...mark, kind: "dots", y: mark.y.slice(0, ranks[mode]) },
  ]);
  return [
    legend(modes),
    chart({
      label: "Singular values",
      id: "spectrum",
      height: 300,
      x: linearAxis("singular value", [1, longest], { whole: true, pad: 0.03 }),
      y: logAxis(
        "share of the largest",
        extent(
          [1],
          modes.map((mark) => mark.y),
        ),
      ),
      marks: [...modes, ...points],
      stops: { x },
      describe: (i) => ({
        title: `Singular value ${i + 1}`,
        rows: spectra.map((values, mode) => i < values.length && [names[mode], number(values[i]), seriesColour(mode)]),
      }),
    }),
  ];
}

export const spectrumCard = ({ job, tensor, signal }) =>
  card(
    {
      title: "Ranks",
      about: "The strength of each pattern in the filled data. The solid ones count towards a mode’s rank.",
    },
    panel(async () => drawing(tensor, await get(job.links.spectrum, {}, signal))),
  );
