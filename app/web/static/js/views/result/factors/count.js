// How well the data support each number of components.

import { card, table } from "../../../controls.js";
import { h } from "../../../dom.js";
import { extent, linearAxis } from "../../../plots/axes.js";
import { chart } from "../../../plots/chart.js";
import { seriesColour } from "../../../plots/colours.js";
import { legend } from "../../../plots/frame.js";
import { counted, finePercent, number } from "../../../text.js";
import { agreementText, consistencyText } from "./figures.js";

const VALID = { name: "Passes the tests", kind: "dots", colour: "var(--good)" };
const INVALID = { name: "Does not", kind: "rings", colour: seriesColour(1) };
const CHOSEN = { name: "This job’s", kind: "dashed", colour: "var(--muted)" };

// Each has its field, its title, its text, the ends that its axis must reach, and a tick's text.
const FIGURES = [
  ["explained", "Explained", finePercent, [1], (share, digits) => `${number(100 * share, digits)}%`],
  ["core_consistency", "Core consistency", consistencyText, [0, 100]],
  ["split_half", "Halves agree", agreementText, [0.9, 1]],
];

function figureChart(rows, chosen, choose, [key, title, , reach, format]) {
  const x = rows.map((row) => row.components);
  // A core consistency can be thousands below zero, which means no more than zero does.
  const y = rows.map((row) => (row[key] === null ? null : Math.max(row[key], 0)));
  const bounds = extent(reach, y);
  const only = (valid) => ({ x, y: y.map((value, i) => (rows[i].valid === valid ? value : null)), radius: 4 });
  const plot = chart({
    label: `${title} by number of components`,
    id: `count-${key}`,
    height: 200,
    x: linearAxis("components", [x[0] - 0.3, x.at(-1) + 0.3], { whole: true, pad: 0 }),
    y: linearAxis("", [bounds[0] - 1e-9, bounds[1]], { pad: 0.06, format }),
    marks: [
      { ...CHOSEN, x: [chosen, chosen], y: bounds },
      { kind: "trace", colour: "var(--edge)", x, y },
      { ...VALID, ...only(true) },
      { ...INVALID, ...only(false) },
    ],
    stops: { x },
    describe: (i) => ({
      title: counted(x[i], "component"),
      rows: FIGURES.map(([name, label, text]) => [label, text(rows[i][name])]),
    }),
    onPick: (i) => choose(x[i]),
  });
  return h("div", h("h3", title), plot);
}

/** `choose(n)` shows the model of n components. */
export function countCard({ by_components: rows, components }, choose) {
  const lines = rows.map((row) => [
    h(
      "button.link",
      {
        type: "button",
        ariaLabel: `Show ${counted(row.components, "component")}`,
        onclick: () => choose(row.components),
      },
      row.components,
    ),
    ...FIGURES.map(([key, , text]) => text(row[key])),
    row.valid ? h("b", row.components === components ? "Valid, and chosen" : "Valid") : h("span.muted", row.reason),
  ]);
  return card(
    {
      title: "How many components",
      about: "Each number was fitted to all the samples, and to random halves of them.",
      tools: legend([VALID, INVALID, CHOSEN]),
    },
    h(
      "div.thirds",
      FIGURES.map((figure) => figureChart(rows, components, choose, figure)),
    ),
    table([">Components", ...FIGURES.map(([, title]) => `>${title}`), "Verdict"], lines),
  );
}
