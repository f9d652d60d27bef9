// Each mode's singular values, and the cut that gives its rank.

import { get } from "../../api.js";
import { card, panel } from "../../controls.js";
import { linearAxis, logAxis } from "../../plots/axes.js";
import { chart } from "../../plots/chart.js";
import { seriesColour } from "../../plots/colours.js";
import { legend } from "../../plots/frame.js";
import { range } from "../../tensor.js";
import { number, percent } from "../../text.js";

function drawing(tensor, { singular_values: spectra, ranks, rank_threshold: cut }) {
  const longest = Math.min(Math.max(...spectra.map((values) => values.length)), Math.max(...ranks) + 12);
  // Values at rounding level would squeeze the part that matters into a corner.
  const floor = cut / 1000;
  const shares = spectra.map((values) => values.slice(0, longest).map((value) => value / (values[0] || 1)));
  const x = range(longest).map((i) => i + 1);
  const modes = shares.map((values, mode) => ({
    name: `${tensor.dims[mode].name}: rank ${ranks[mode]}`,
    kind: "line",
    colour: seriesColour(mode),
    x,
    y: values.map((value) => Math.max(value, floor)),
  }));
  const kept = modes.map((mark, mode) => ({ ...mark, kind: "dots", y: mark.y.slice(0, ranks[mode]) }));
  const line = { name: `Cut at ${percent(cut)}`, kind: "dashed", colour: "var(--muted)", x: [1, longest], y: [cut, cut] };
  return [
    legend([...modes, line]),
    chart({
      label: "Singular values",
      id: "spectrum",
      height: 300,
      x: linearAxis("singular value", [1, longest], { whole: true, pad: 0.03 }),
      y: logAxis("share of the largest", [Math.min(cut, ...modes.flatMap((mark) => mark.y)), 1]),
      marks: [line, ...modes, ...kept],
      stops: { x },
      describe: (i) => ({
        title: `Singular value ${i + 1}`,
        rows: spectra.map((values, mode) => i < values.length && [tensor.dims[mode].name, number(values[i]), seriesColour(mode)]),
      }),
    }),
  ];
}

export const spectrumCard = ({ job, tensor, signal }) =>
  card(
    { title: "Ranks", about: "A mode’s rank is the number of its singular values above the cut." },
    panel(async () => drawing(tensor, await get(job.links.spectrum, {}, signal))),
  );
