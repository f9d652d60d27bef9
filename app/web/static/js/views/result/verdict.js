// How far to trust a result: one sentence, what it rests on, and the warnings.

import { icon, isRemark, warnings } from "../../controls.js";
import { h } from "../../dom.js";
import { extent } from "../../plots/axes.js";
import { cellCount, gapCount, isSparse, variablesMode } from "../../tensor.js";
import { count, counted, number, percent } from "../../text.js";
import { BASELINES, errorTable, gainText, isBetter, ratioOf, withGaps } from "./errors.js";
import { judgeFactors } from "./factors/figures.js";
import { offersFor } from "./offers.js";

const HOPELESS = "no_better_than_baseline";
const ABOUT_FILLS = [HOPELESS, "rough_validation", "beyond_validation", "no_validation"];
const BANDS = {
  rayleigh: "Rayleigh",
  second_rayleigh: "second-order Rayleigh",
  raman: "Raman",
  second_raman: "second-order Raman",
};
const EXACT = 1e-4;

const gainOver = (error, simple) => `${gainText(error)} than ${simple}`;

function judgeVariables(errors) {
  const better = errors.filter(isBetter).length;
  if (!better) return ["warning", "The fills are no closer than a simple fill would be, for any variable."];
  const claim = (share) => `The fills are closer than the best simple fill for ${share} variables.`;
  if (better === errors.length) return ["good", claim(better === 2 ? "both" : `all ${count(better)}`)];
  const share = `${count(better)} of ${count(errors.length)}`;
  return 2 * better < errors.length ? ["warning", claim(`only ${share}`)] : ["info", claim(share)];
}

function judgeOne(error) {
  const claim = `Expect a filled value of ${error.label} to be off by about ${number(error.rmse, 2)}`;
  const simple = `${BASELINES[error.baseline] ?? error.baseline} (${number(error.baseline_rmse, 2)})`;
  return [isBetter(error) ? "good" : "warning", `${claim}, ${gainOver(error, simple)}.`];
}

function judgeWhole({ job, tensor }) {
  const { validation, warnings: notices } = job.result;
  const units = variablesMode(tensor, job);
  const mixed = units !== null && tensor.shape[units] > 1;
  if (notices.some(({ code }) => code === HOPELESS)) {
    const sizes =
      !mixed &&
      `The error is about ${number(validation.rmse)}, where averages give ${number(validation.baseline_rmse)}.`;
    return ["warning", "The fills are not clearly closer than plain averages. Do not rely on them for more.", sizes];
  }
  const tone = ratioOf(validation) < 0.5 ? "good" : "info";
  const gain = gainOver(validation, validation.baseline === "mean" ? "plain averages" : BASELINES[validation.baseline]);
  if (mixed) {
    return [
      tone,
      `Taken together, the fills are ${gain}.`,
      `Units may differ by ${tensor.dims[units].name}, so read each fill’s own interval.`,
    ];
  }
  const [least, most] = extent(validation.parts.map((part) => part.rmse)).map((rmse) => number(rmse, 2));
  const size = `${number(validation.rmse, 2)} (${percent(validation.relative_error)} of a typical value)`;
  return [
    tone,
    `Expect a filled value to be off by about ${size}, ${gain}.`,
    validation.parts.length > 1 && `It runs from ${least} to ${most}, by the kind of gap.`,
  ];
}

function amountToFill({ job, tensor }, errors, empty) {
  if (isSparse(job)) {
    return `${count(tensor.observed)} cells are observed (${percent(tensor.observed_fraction)}), and the model answers for any other.`;
  }
  if (job.result.choices.own_clocks && errors.length) {
    const blanks = errors.reduce((sum, error) => sum + error.gaps, 0);
    return `${counted(blanks, "gap")} in rows that hold a reading. Each member keeps its own clock, and the model answers for any other time.`;
  }
  const left = empty > 0 ? `, of which ${count(empty)} stay empty` : "";
  return `${counted(gapCount(tensor), "gap")}, ${percent(gapCount(tensor) / cellCount(tensor))} of the cells${left}.`;
}

/** [tone, the sentence, what it rests on] */
function judgeFills(result) {
  const { job, tensor } = result;
  const { validation, warnings: notices } = job.result;
  const errors = validation ? withGaps(validation) : [];
  // Only the figures by variable say how many gaps were filled.
  const filled = (validation?.by_variable ?? []).map((error) => error.gaps + (error.absent_rows_gaps ?? 0));
  const empty = filled.length ? filled.reduce((rest, gaps) => rest - gaps, gapCount(tensor)) : 0;
  if (empty === gapCount(tensor)) {
    const limited = job.settings.fill !== "all" || job.settings.max_gap !== null;
    return [
      "info",
      `Nothing was filled, of ${counted(empty, "gap")}.`,
      limited && "The settings fill and max_gap say which gaps stay empty.",
    ];
  }
  const amount = amountToFill(result, errors, empty);
  if (!validation) return ["info", "No cells were held out, so the error of the filled values is unknown.", amount];
  const basis = `${amount} To measure the error, observed cells were hidden in the pattern of your gaps, for ${counted(validation.cells, "prediction")}.`;
  // Over several units, this share is that of the largest.
  if (validation.relative_error < EXACT && errors.every((error) => ratioOf(error) < 0.01 || !error.rmse)) {
    return ["good", "The filled values should be practically exact.", basis];
  }
  const [tone, claim, caveat] =
    errors.length > 1 ? judgeVariables(errors) : errors.length ? judgeOne(errors[0]) : judgeWhole(result);
  const unseen =
    isSparse(job) && notices.some(({ code }) => code === "empty_slices") && "Slices with no observation are less sure.";
  return [tone, claim, [basis, caveat, unseen].filter(Boolean).join(" ")];
}

function scatterNote({ scatter }) {
  const bands = Object.entries(scatter ?? {}).filter(([, width]) => width > 0);
  const listed = bands.map(([band, width]) => `${BANDS[band]} ±${number(width, 2)} nm`);
  return bands.length > 0 && h("p", h("b", "Scatter cut out and refilled: "), `${listed.join(", ")}.`);
}

export function verdict(result) {
  const { job, tensor, rerun } = result;
  const { validation, parafac, description, choices } = job.result;
  const gaps = gapCount(tensor) > 0;
  const [judged, claim, basis] = gaps ? judgeFills(result) : judgeFactors(parafac);
  const byVariable = gaps && validation && withGaps(validation).length > 1;
  const untested = gaps && job.settings.method !== "auto" && !job.settings.holdout;
  // The sentence may already say that the fills are poor, and the components' warnings stand beside them.
  const told = [
    ...(gaps ? (judged === "warning" && !byVariable ? [HOPELESS] : []) : ABOUT_FILLS),
    ...(parafac?.warnings ?? []).map(({ code }) => code),
  ];
  const notices = job.result.warnings.filter(({ code }) => !told.includes(code));
  const tone = judged === "good" && !notices.every(isRemark) ? "info" : judged;
  const chosen = gaps && description && h("p", h("b", "Chosen: "), description.replace(/\.?$/, "."));
  return [
    h(
      `section.verdict.${tone}`,
      { "aria-label": "How far to trust it" },
      h(
        "header",
        icon(tone),
        h("div", h("h2", claim), basis && h("p", basis), chosen, scatterNote(choices)),
        untested && rerun("button", "Estimate the error", { holdout: 0.1 }),
      ),
      byVariable && errorTable(validation),
    ),
    warnings(notices, offersFor(result)),
  ];
}
