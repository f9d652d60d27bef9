// The PARAFAC loadings against the user's labels.

import { recall, remember } from "../../address.js";
import { get } from "../../api.js";
import { card, field, notice, panel, select } from "../../controls.js";
import { h, refill } from "../../dom.js";
import { extent, linearAxis, modeAxis } from "../../plots/axes.js";
import { chart } from "../../plots/chart.js";
import { seriesColour } from "../../plots/colours.js";
import { labelOf, range } from "../../tensor.js";
import { compact, number, percent } from "../../text.js";

const MOST_COMPONENTS = 50;
const MOST_SHOWN = 8;
const MOST_POINTS = 1200;
const MOST_BARS = 60;
const DOUBTFUL_CONSISTENCY = 50;

/** The number of components on show, for the downloads to follow. */
export const chosenComponents = (job) =>
  recall(new URLSearchParams(location.hash.split("?")[1]), "components", [MOST_COMPONENTS + 1])?.[0] ||
  job.result.parafac?.components ||
  2;

function modeChart(dim, factor, components, mode) {
  const stride = Math.ceil(factor.length / MOST_POINTS);
  const indices = range(Math.ceil(factor.length / stride)).map((i) => i * stride);
  const { ordered, values: x, axis } = modeAxis(dim, indices);
  const kind = ordered ? "line" : x.length * components.length <= MOST_BARS ? "bars" : "dots";
  const marks = components.map((component, slot) => ({
    kind,
    colour: seriesColour(component),
    x,
    y: indices.map((index) => factor[index][component]),
    slot: [slot, components.length],
    radius: x.length > 60 ? 2 : 3,
  }));
  return chart({
    label: `Loadings along ${dim.name}`,
    id: `loadings-${mode}`,
    height: 250,
    x: axis,
    y: linearAxis("loading", extent([0], marks.map((mark) => mark.y))),
    marks,
    stops: { x },
    describe: (i) => ({
      title: `${dim.name} ${labelOf(dim, indices[i])}`,
      rows: marks.map((mark, slot) => [`Component ${components[slot] + 1}`, number(mark.y[i]), mark.colour]),
    }),
  });
}

/** Pressing a component's button shows it alone, which also tells them apart without colour. */
function loadings(tensor, { weights, factors, fit, core_consistency: consistency }) {
  const charts = h("div.thirds");
  const buttons = weights.map((weight, component) =>
    h(
      "button.chip",
      { type: "button", onclick: () => draw(buttons[component].ariaPressed === "true" ? null : component) },
      h("i.swatch.line", { "--colour": seriesColour(component) }),
      h("b", component + 1),
      h("span.muted", `weight ${compact(weight)}`),
    ),
  );
  function draw(alone) {
    buttons.forEach((button, component) => (button.ariaPressed = String(component === alone)));
    const shown = alone === null ? range(Math.min(weights.length, MOST_SHOWN)) : [alone];
    refill(charts, factors.map((factor, mode) => modeChart(tensor.dims[mode], factor, shown, mode)));
  }
  draw(null);
  const facts = [
    `They explain ${percent(Math.max(fit, 0))} of the model.`,
    consistency !== null && consistency >= DOUBTFUL_CONSISTENCY && `Core consistency is ${Math.round(consistency)} of 100.`,
    weights.length > MOST_SHOWN && `The ${MOST_SHOWN} heaviest are drawn.`,
    weights.length > 1 && "Press one to see it alone.",
  ];
  const doubtful = consistency !== null && consistency < DOUBTFUL_CONSISTENCY;
  return [
    h("div.chips", buttons),
    charts,
    h("p.muted", facts.filter(Boolean).join(" ")),
    doubtful && notice("info", "Core consistency is low: the data may not hold this many separate components. Try fewer."),
  ];
}

export function loadingsCard({ job, tensor, signal }) {
  const stored = job.result.parafac?.components;
  const choices = range(MOST_COMPONENTS).map((i) => [i + 1, i + 1 === stored ? `${stored} (this job’s)` : i + 1]);
  const count = select(choices, chosenComponents(job), (components) => {
    remember({ components });
    view.refresh();
  });
  const view = panel(async () => {
    const components = count.chosen === stored ? null : count.chosen;
    return loadings(tensor, await get(`${job.links.self}/parafac`, { components }, signal));
  });
  const about = "PARAFAC writes the data as a sum of components, each with one profile along every mode.";
  return card({ title: "The patterns behind it", about, tools: field("Components", count) }, view);
}
