// One sentence on how far to trust a result, and the figures behind it.

import { figures, icon, warnings } from "../../controls.js";
import { h } from "../../dom.js";
import { cellCount, gapCount, unitMode } from "../../tensor.js";
import { compact, count, number, percent } from "../../text.js";

const HOPELESS = "no_better_than_baseline";
const EXACT = 1e-4;

/** [tone, the sentence, what it rests on] */
function judge(job, tensor) {
  const { validation, warnings: notices } = job.result;
  if (!validation) {
    const cause = job.settings.method === "auto" || job.settings.holdout ? "There were too few cells to hide any." : "";
    return ["info", "No cells were held out, so the error of the filled values is unknown.", cause];
  }
  const { rmse, relative_error: relative, baseline_rmse: baseline, cells } = validation;
  const basis = `Measured on ${count(cells)} observed cells that were hidden from the model, in the pattern of your gaps.`;
  if (notices.some(({ code }) => code === HOPELESS)) {
    const cause = "The data have no simple structure, or too few cells are observed.";
    return ["warning", "Do not rely on the filled values: they are no better than plain averages.", `${cause} ${basis}`];
  }
  if (relative < EXACT) return ["good", "The filled values should be practically exact.", basis];
  const units = unitMode(tensor, job);
  const size = units === null ? `${number(rmse, 2)} (${percent(relative)} of a typical value)` : `${percent(relative)} overall`;
  const gain = baseline > 2 * rmse ? `${number(baseline / rmse, 2)} times` : percent(1 - rmse / baseline);
  const kinds = validation.parts.map((part) => `${number(part.rmse, 2)} in ${percent(part.share)} of them (${part.pattern})`);
  let caveat = kinds.length ? ` They differ: about ${kinds.join(", and ")}.` : " That is over all cells: each has its own interval.";
  if (units !== null) caveat = ` Units differ by ${tensor.dims[units].name}, so read each cell’s own interval too.`;
  const sure = baseline > 2 * rmse && !notices.some(({ code }) => code === "rough_validation");
  return [sure ? "good" : "info", `Expect a filled value to be off by about ${size}, ${gain} closer than plain averages.`, basis + caveat];
}

export function verdict({ job, tensor, rerun }) {
  const { validation, ranks, parafac, duality_gap: gap } = job.result;
  const [tone, sentence, basis] = judge(job, tensor);
  const untested = job.settings.method !== "auto" && !job.settings.holdout;
  // The upload's warning of the same kind has the labels, where the solver's has only indices.
  const foreseen = (notice) => tensor.warnings.find(({ code }) => code === notice.code) ?? notice;
  return [
    h(
      `section.verdict.${tone}`,
      { "aria-label": "How far to trust it" },
      icon(tone),
      h("div", h("h2", sentence), basis && h("p", basis)),
      untested && rerun("button", "Estimate the error", { holdout: 0.1 }),
    ),
    figures([
      ["Gaps", count(gapCount(tensor)), `${percent(gapCount(tensor) / cellCount(tensor))} of the cells`],
      validation && ["Estimated RMSE", compact(validation.rmse), `plain averages: ${compact(validation.baseline_rmse)}`],
      ["Ranks", ranks.join(" × "), tensor.dims.map((dim) => dim.name).join(" × ")],
      parafac && ["Components", count(parafac.components), `explain ${percent(Math.max(parafac.fit, 0))}`],
      gap !== null && ["Duality gap", number(gap, 2), `after ${count(job.result.iterations)} iterations`],
    ]),
    warnings(job.result.warnings.filter(({ code }) => code !== HOPELESS).map(foreseen)),
  ];
}
