// Each variable's error in its own unit, beside that of its best simple fill.

import { table } from "../../controls.js";
import { fill, h } from "../../dom.js";
import { compact, count, number, percent } from "../../text.js";

const MOST_LISTED = 14;
// As the service's warning judges it.
const CLEARLY_BETTER = 0.98;

export const BASELINES = { mean: "its mean", interpolation: "interpolation", "seasonal mean": "the seasonal mean" };

export const ratioOf = ({ rmse, baseline_rmse: baseline }) => (baseline ? rmse / baseline : rmse ? Infinity : 1);
export const isBetter = (error) => ratioOf(error) < CLEARLY_BETTER;

/** The variables that had something to fill. */
export const withGaps = ({ by_variable: errors }) => errors.filter((error) => error.gaps > 0);

export function gainText(error) {
  const ratio = ratioOf(error);
  if (ratio < 1e-4) return "far closer";
  if (ratio < 0.5) return `${number(1 / ratio, 2)} times closer`;
  if (isBetter(error)) return `${percent(1 - ratio)} closer`;
  return ratio < 1 / CLEARLY_BETTER
    ? "no closer"
    : ratio < 2
      ? `${percent(ratio - 1)} worse`
      : `${number(ratio, 2)} times worse`;
}

/** In a few words. */
export function againstSimple(validation) {
  const errors = withGaps(validation);
  if (validation.by_variable.length > 0 && !errors.length) return "nothing filled";
  if (errors.length < 2) return gainText(errors[0] ?? validation);
  return `closer for ${count(errors.filter(isBetter).length)} of ${count(errors.length)}`;
}

function row(error) {
  const bar = h(isBetter(error) ? "span.share.good" : "span.share.warning", { "--share": Math.min(1, ratioOf(error)) });
  const simple = [compact(error.baseline_rmse), h("span.muted", error.baseline)];
  return [
    String(error.label),
    count(error.gaps),
    h("b", compact(error.rmse)),
    h("span.simple", simple),
    h("span.gain", bar, gainText(error)),
  ];
}

/** Of a long list, the weakest come first, and the rest on demand. */
export function errorTable(validation) {
  const errors = withGaps(validation);
  const holder = h("div.errors");
  const list = (shown, more) =>
    fill(
      holder,
      table(["Variable", ">Gaps", ">Error (RMSE)", "Best simple fill", "Error as a share of that"], shown.map(row)),
      more,
    );
  if (errors.length <= MOST_LISTED) return list(errors);
  const weakest = errors.toSorted((a, b) => ratioOf(b) - ratioOf(a));
  const all = h(
    "button.link",
    { type: "button", onclick: () => list(weakest) },
    `These are the weakest. Show all ${count(errors.length)}`,
  );
  return list(weakest.slice(0, MOST_LISTED / 2), all);
}
