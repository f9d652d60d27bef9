// A job's history as a chart.

import { extent, linearAxis, logAxis } from "../plots/axes.js";
import { chart } from "../plots/chart.js";
import { seriesColour } from "../plots/colours.js";
import { legend } from "../plots/frame.js";
import { count, duration, number } from "../text.js";

const onAPart = (step) => step.stage === "tuning on a part";
const SERIES = [
  { key: "holdout_rmse", name: "Least held-out error", has: (step) => !onAPart(step) },
  { key: "holdout_rmse", name: "On a part of the data", has: onAPart },
  { key: "residual", name: "Residual", has: (step) => step.stage !== "validating" },
  { key: "residual", name: "Residual, with cells held out", has: (step) => step.stage === "validating" },
  { key: "duality_gap", name: "Duality gap", has: () => true },
];

/** Null until there is something to draw. */
export function convergence(history, settings) {
  const series = SERIES.map(({ key, name, has }) => ({
    key,
    name,
    steps: history.filter((step) => step[key] > 0 && has(step)),
  })).filter(({ steps }) => steps.length);
  if (!series.length) return null;
  const marks = series.map(({ key, name, steps }, i) => ({
    name,
    kind: key === "duality_gap" ? "dots" : "line",
    colour: seriesColour(i),
    x: steps.map((step) => step.seconds),
    y: steps.map((step) => step[key]),
  }));
  const span = [0, history.at(-1).seconds];
  if (settings.method !== "auto") {
    marks.push({
      name: "Tolerance",
      kind: "dashed",
      colour: "var(--muted)",
      x: span,
      y: span.map(() => settings.tolerance),
    });
  }
  const drawing = chart({
    label: "Convergence",
    id: "convergence",
    x: linearAxis("seconds", span, { pad: 0.02 }),
    y: logAxis(settings.method === "auto" ? "held-out error" : "relative size", extent(marks.map((mark) => mark.y))),
    marks,
    stops: { x: history.map((step) => step.seconds) },
    describe: (i) => ({
      title: `Step ${count(history[i].iteration)}, ${duration(history[i].seconds)}`,
      rows: series.map(
        ({ key, name, steps }, s) => steps.includes(history[i]) && [name, number(history[i][key]), seriesColour(s)],
      ),
    }),
  });
  return [legend(marks), drawing];
}
