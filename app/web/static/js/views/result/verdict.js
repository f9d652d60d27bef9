// How far to trust a result: one sentence, what it rests on, and the warnings.

import { icon, warnings } from "../../controls.js";
import { h } from "../../dom.js";
import { cellCount, gapCount, isSparse, variablesMode } from "../../tensor.js";
import { count, counted, number, percent } from "../../text.js";
import { BASELINES, errorTable, gainText, isBetter, ratioOf, withGaps } from "./errors.js";
import { judgeFactors } from "./factors/figures.js";
import { offersFor } from "./offers.js";

const HOPELESS = "no_better_than_baseline";
const DOUBTS = [HOPELESS, "rough_validation", "beyond_validation", "model_unsuited", "not_converged"];
const ABOUT_FILLS = [HOPELESS, "rough_validation", "beyond_validation", "no_validation"];
const EXACT = 1e-4;

function judgeVariables(errors) {
  const better = errors.filter(isBetter).length;
  if (!better) return ["warning", "The fills are no closer than a simple fill would be, for any variable."];
  const share = better === errors.length ? (better === 2 ? "both" : `all ${count(better)}`) : `${count(better)} of ${count(errors.length)}`;
  return [better === errors.length ? "good" : "info", `The fills are closer than the best simple fill for ${share} variables.`];
}

function judgeOne(error) {
  const claim = `Expect a filled value of ${error.label} to be off by about ${number(error.rmse, 2)}`;
  const simple = `${BASELINES[error.baseline] ?? error.baseline} (${number(error.baseline_rmse, 2)})`;
  return isBetter(error) ? ["good", `${claim}, ${gainText(error)} than ${simple}.`] : ["warning", `${claim}, no closer than ${simple}.`];
}

function judgeWhole({ job, tensor }) {
  const { validation, warnings: notices } = job.result;
  if (notices.some(({ code }) => code === HOPELESS)) {
    const cause = "The data have no simple structure, or too few cells are observed.";
    return ["warning", "Do not rely on the filled values: they are no better than plain averages.", cause];
  }
  const tone = ratioOf(validation) < 0.5 ? "good" : "info";
  const gain = `${gainText(validation)} than plain averages`;
  const units = variablesMode(tensor, job);
  if (units !== null && tensor.shape[units] > 1) {
    return [tone, `Taken together, the fills are ${gain}.`, `Units may differ by ${tensor.dims[units].name}, so read each fill’s own interval.`];
  }
  const kinds = validation.parts.map((part) => `${number(part.rmse, 2)} in ${percent(part.share)} of the gaps (${part.pattern})`);
  const size = `${number(validation.rmse, 2)} (${percent(validation.relative_error)} of a typical value)`;
  return [tone, `Expect a filled value to be off by about ${size}, ${gain}.`, kinds.length > 0 && `That is about ${kinds.join(", and ")}.`];
}

/** [tone, the sentence, what it rests on] */
function judgeFills(result) {
  const { job, tensor } = result;
  const { validation, warnings: notices } = job.result;
  const extent = isSparse(job)
    ? `${count(tensor.observed)} cells are observed (${percent(tensor.observed_fraction)}), and the model answers for any other.`
    : `${counted(gapCount(tensor), "gap")}, ${percent(gapCount(tensor) / cellCount(tensor))} of the cells.`;
  if (!validation) return ["info", "No cells were held out, so the error of the filled values is unknown.", extent];
  const basis = `${extent} The error was measured on ${count(validation.cells)} observed cells, hidden in the pattern of your gaps.`;
  const errors = withGaps(validation);
  // Over several units, this share is that of the largest.
  if (validation.relative_error < EXACT && errors.every((error) => ratioOf(error) < 0.01 || !error.rmse)) {
    return ["good", "The filled values should be practically exact.", basis];
  }
  const [tone, claim, caveat] = errors.length > 1 ? judgeVariables(errors) : errors.length ? judgeOne(errors[0]) : judgeWhole(result);
  const doubted = tone === "good" && notices.some(({ code }) => DOUBTS.includes(code));
  return [doubted ? "info" : tone, claim, [basis, caveat].filter(Boolean).join(" ")];
}

export function verdict(result) {
  const { job, tensor, rerun } = result;
  const { validation, parafac, description } = job.result;
  const gaps = gapCount(tensor) > 0;
  const [tone, claim, basis] = gaps ? judgeFills(result) : judgeFactors(parafac);
  const byVariable = gaps && validation && withGaps(validation).length > 1;
  const untested = gaps && job.settings.method !== "auto" && !job.settings.holdout;
  // The components' own warnings stand beside them.
  const told = [...(gaps ? (byVariable ? [] : [HOPELESS]) : ABOUT_FILLS), ...(parafac?.warnings ?? []).map(({ code }) => code)];
  return [
    h(
      `section.verdict.${tone}`,
      { "aria-label": "How far to trust it" },
      h(
        "header",
        icon(tone),
        h("div", h("h2", claim), basis && h("p", basis), gaps && description && h("p", h("b", "Filled by "), `${description}.`)),
        untested && rerun("button", "Estimate the error", { holdout: 0.1 }),
      ),
      byVariable && errorTable(validation),
    ),
    warnings(job.result.warnings.filter(({ code }) => !told.includes(code)), offersFor(result)),
  ];
}
