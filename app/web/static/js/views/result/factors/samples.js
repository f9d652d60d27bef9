// Leverage against residual: which slices pull the model their way, and which it fits badly.

import { field, select, table } from "../../../controls.js";
import { h, refill } from "../../../dom.js";
import { extent, linearAxis } from "../../../plots/axes.js";
import { chart } from "../../../plots/chart.js";
import { seriesColour } from "../../../plots/colours.js";
import { legend } from "../../../plots/frame.js";
import { labelOf, modeChoices, range, sliceName, spaced } from "../../../tensor.js";
import { number } from "../../../text.js";

const MOST_NAMED = 12;
const MOST_POINTS = 3000;
const LISTED = 6;

function drawing(dim, leverage, residuals, { doubtful, excluded }, onPick) {
  const known = range(dim.size).filter((i) => leverage[i] !== null && residuals[i] !== null);
  const [pulling, straying] = [leverage, residuals].map((sizes) => known.toSorted((a, b) => sizes[b] - sizes[a]));
  const extremes = (most) => straying.slice(0, most).flatMap((index, i) => [index, pulling[i]]);
  const worst = [...new Set([...doubtful.filter((i) => known.includes(i)), ...extremes(LISTED)])];
  const usual = spaced(0, known.length - 1, MOST_POINTS).map((i) => known[i]);
  const shown = [...new Set([...extremes(MOST_POINTS / 10), ...usual])].sort((a, b) => leverage[a] - leverage[b]);
  const named =
    known.length <= MOST_NAMED ? [...doubtful, ...known] : doubtful.length ? doubtful : [...new Set(extremes(2))];
  const at = (indices) => ({ x: indices.map((i) => leverage[i]), y: indices.map((i) => residuals[i]) });
  const marks = [
    {
      name: "Ordinary",
      kind: shown.length > 200 ? "cloud" : "dots",
      colour: seriesColour(0),
      ...at(shown),
      radius: 3.5,
    },
    doubtful.length > 0 && { name: "Doubtful", kind: "dots", colour: seriesColour(1), ...at(doubtful), radius: 4.5 },
    { kind: "names", ...at(named), texts: named.map((i) => labelOf(dim, i)) },
  ];
  const remark = (i) => (excluded.includes(i) ? "left out of the loadings" : doubtful.includes(i) ? "doubtful" : "");
  const rows = worst
    .slice(0, Math.max(LISTED, Math.min(doubtful.length, MOST_NAMED)))
    .map((i) => [
      h("button.link", { type: "button", onclick: () => onPick(i) }, labelOf(dim, i)),
      number(leverage[i], 2),
      number(residuals[i]),
      remark(i),
    ]);
  const plot = chart({
    label: `Leverage and residual along ${dim.name}`,
    id: "leverage",
    height: 260,
    x: linearAxis("leverage", extent([0], leverage), { pad: 0.08 }),
    y: linearAxis("residual (RMS)", extent([0], residuals), { pad: 0.08 }),
    marks,
    stops: at(shown),
    describe: (i) => ({
      title: sliceName(dim, shown[i]),
      rows: [
        ["Leverage", number(leverage[shown[i]])],
        ["Residual", number(residuals[shown[i]])],
      ],
    }),
    onPick: (i) => onPick(shown[i]),
  });
  return [
    h("div", doubtful.length > 0 && legend(marks), plot),
    table([h("span", dim.name), ">Leverage", ">Residual", ""], rows),
  ];
}

/** Picking a slice shows it in the views that share `place`. */
export function samples(tensor, parafac, place) {
  const holder = h("div.halves");
  function draw(mode) {
    const own = mode === parafac.sample_mode;
    const doubts = { doubtful: own ? parafac.doubtful_samples : [], excluded: own ? parafac.excluded_samples : [] };
    const onPick = (index) => {
      place.at[mode] = index;
      place.moved();
      document.getElementById("residual-residual")?.scrollIntoView({ block: "center", behavior: "smooth" });
    };
    refill(holder, drawing(tensor.dims[mode], parafac.leverage[mode], parafac.residuals[mode], doubts, onPick));
  }
  const modes = select(modeChoices(tensor), parafac.sample_mode ?? 0, draw);
  draw(modes.chosen);
  const about = h("p.muted", "Far right, a slice shapes the components by itself; high up, they fit it badly.");
  return h("div.stack", h("div.toolbar", field("Slices of", modes), about), holder);
}
