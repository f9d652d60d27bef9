// The PARAFAC loadings against the user's labels, with those of two halves of the samples over them.

import { table } from "../../../controls.js";
import { h, refill } from "../../../dom.js";
import { extent, linearAxis, modeAxis } from "../../../plots/axes.js";
import { chart } from "../../../plots/chart.js";
import { seriesColour } from "../../../plots/colours.js";
import { legend } from "../../../plots/frame.js";
import { inOrder, labelOf, range, sliceName, spaced } from "../../../tensor.js";
import { compact, number } from "../../../text.js";

const MOST_SHOWN = 8;
const MOST_POINTS = 1200;
const MOST_BARS = 80;
const LEADERS = 4;
const HALVES = [
  { name: "One half of the samples", kind: "dashed" },
  { name: "The other half", kind: "dotted" },
];

/** With variables in units of their spread, so that the largest does not flatten the rest. */
function evened(factor, scales) {
  const rows = factor.map((row, i) => row.map((value) => (value === null ? null : value / scales[i])));
  const norms = rows[0].map((_, component) => Math.sqrt(rows.reduce((sum, row) => sum + row[component] ** 2, 0)) || 1);
  return rows.map((row) => row.map((value, component) => (value === null ? null : value / norms[component])));
}

/** Thousands of members in no order make no curve, but those that carry a component say what it is. */
function leaders(dim, factor, components) {
  const rows = components.map((component) => {
    const size = (index) => Math.abs(factor[index][component]);
    const heaviest = range(dim.size)
      .sort((a, b) => size(b) - size(a))
      .slice(0, LEADERS);
    return [
      String(component + 1),
      heaviest.map((index) => `${labelOf(dim, index)} (${number(factor[index][component], 2)})`).join(", "),
    ];
  });
  return table([">Component", h("span", `Largest loadings along ${dim.name}`)], rows);
}

function modeChart(dim, mode, [factor, ...halves], components) {
  if (!dim.ordered && dim.size > MOST_POINTS) return leaders(dim, factor, components);
  const indices = spaced(0, dim.size - 1, MOST_POINTS).map(inOrder(dim));
  const { values: x, axis } = modeAxis(dim, indices);
  const kind = dim.ordered ? "line" : x.length * components.length <= MOST_BARS ? "bars" : "dots";
  const marksOf = (rows, own) =>
    components.map((component, slot) => ({
      colour: seriesColour(component),
      x,
      y: indices.map((index) => rows[index][component]),
      slot: [slot, components.length],
      radius: x.length > 60 ? 2 : 3,
      ...own,
    }));
  const marks = marksOf(factor, { kind: kind === "line" && x.length > 300 ? "trace" : kind });
  const overlay = halves.flatMap((half, i) => marksOf(half, { kind: HALVES[i].kind }));
  return chart({
    label: `Loadings along ${dim.name}`,
    id: `loadings-${mode}`,
    height: 250,
    x: axis,
    y: linearAxis(
      "loading",
      extent(
        [0],
        [...marks, ...overlay].map((mark) => mark.y),
      ),
    ),
    marks: [...marks.toReversed(), ...overlay],
    stops: { x },
    describe: (i) => ({
      title: sliceName(dim, indices[i]),
      rows: marks.map((mark, slot) => [`Component ${components[slot] + 1}`, number(mark.y[i]), mark.colour]),
    }),
  });
}

/** Pressing a component's button shows it alone, which also tells them apart without colour. */
export function loadings(tensor, { weights, factors, halves, scales, scaled_mode: scaled, sample_mode: samples }) {
  const byMode = factors.map((factor, mode) => {
    const all = [factor, ...(mode === samples ? [] : halves.map((half) => half[mode]))];
    return mode === scaled && scales ? all.map((rows) => evened(rows, scales)) : all;
  });
  const charts = h("div.thirds");
  const buttons = weights.map((weight, component) =>
    h(
      "button.chip",
      { type: "button", onclick: () => draw(buttons[component].ariaPressed === "true" ? null : component) },
      h("i.swatch.line", { "--colour": seriesColour(component) }),
      h("b", component + 1),
      // Across units, a weight is only the largest variable's.
      scaled === null && h("span.muted", `weight ${compact(weight)}`),
    ),
  );
  // The first few are all that curves of thousands of points leave room for.
  const most = tensor.dims.some((dim) => dim.ordered && dim.size > 300) ? 3 : MOST_SHOWN;
  function draw(alone) {
    buttons.forEach((button, component) => (button.ariaPressed = String(component === alone)));
    const shown = alone === null ? range(Math.min(weights.length, most)) : [alone];
    refill(
      charts,
      byMode.map((own, mode) => modeChart(tensor.dims[mode], mode, own, shown)),
    );
  }
  draw(null);
  const hints = [
    weights.length > most && `The first ${most} are drawn.`,
    weights.length > 1 && "Press one to see it alone.",
    scaled !== null && "Each variable is in units of its own spread.",
  ];
  const keys = halves.length > 0 && legend(HALVES.map((half) => ({ ...half, colour: "var(--text)" })));
  return [h("div.chips", buttons, h("small.muted", hints.filter(Boolean).join(" ")), keys), charts];
}
