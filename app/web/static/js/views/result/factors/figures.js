// What a PARAFAC model's figures say about the data.

import { figures } from "../../../controls.js";
import { counted, finePercent } from "../../../text.js";

// A result without `explained` has a core consistency too, but of a smaller model and not of the data.
const UNMEASURED = "The version that ran this job did not measure it against the data. Run the job again.";

export const consistencyText = (value) => (value === null ? "–" : value < 0 ? "below 0" : String(Math.round(value)));
export const agreementText = (value) => (value === null ? "–" : value.toFixed(3));

/** [the share, what it is of]. With mixed units, the sum of squares is mostly the largest variable's. */
function explained(parafac) {
  const scaled = parafac.scaled_mode !== null && parafac.explained_variation !== null;
  return scaled
    ? [parafac.explained_variation, "the variation, with variables counted alike"]
    : [parafac.explained, "the data’s sum of squares"];
}

const rowOf = (parafac, components) => parafac?.by_components.find((row) => row.components === components);

/** `own` is the job's model, whose table may also cover this one. */
export function factorFigures(parafac, own) {
  const [share, whole] = explained(parafac);
  const consistency = share === null ? null : parafac.core_consistency;
  const why = (name) => parafac.reasons[name] ?? parafac.reasons.explained ?? UNMEASURED;
  const agreement = rowOf(own, parafac.components)?.split_half ?? null;
  const untested = own?.by_components.length
    ? "This number was not tested."
    : (own?.reasons.by_components ?? (parafac.landscape_modes && "Not tested: set split_half."));
  // Data far from zero have most of their sum of squares in their mean.
  const varying = parafac.explained_variation ?? share;
  const aside = varying === share ? "" : `; ${finePercent(varying)} of the variation about the mean`;
  return figures([
    ["Explained", share === null ? "–" : finePercent(share), share === null ? why("explained") : `of ${whole}${aside}`],
    [
      "Core consistency",
      consistencyText(consistency),
      consistency === null ? why("core_consistency") : "near 100 if the data have such components",
    ],
    untested && [
      "Halves agree",
      agreementText(agreement),
      agreement === null ? untested : "1 if independent fits find the same",
    ],
  ]);
}

/** For data without gaps: [tone, the sentence, what it rests on] */
export function judgeFactors(parafac) {
  if (!parafac) return ["info", "The data have no gaps, and this job has no components."];
  const [share, whole] = explained(parafac);
  const amount = counted(parafac.components, "component");
  if (share === null)
    return ["info", `The data have no gaps, and were split into ${amount}.`, parafac.reasons.explained ?? UNMEASURED];
  const claim = `${amount} explain${parafac.components === 1 ? "s" : ""} ${finePercent(share)} of ${whole}.`;
  const row = rowOf(parafac, parafac.components);
  if (!row)
    return [
      "info",
      claim,
      "The data have no gaps. This number of components is not validated: to test it on halves of the samples, set split_half.",
    ];
  if (!row.valid) return ["warning", claim, `This number is not validated. ${row.reason}`];
  const evidence = [
    row.split_half !== null && `halves of the samples agree to ${agreementText(row.split_half)}`,
    row.core_consistency !== null && `core consistency is ${consistencyText(row.core_consistency)}`,
  ];
  return [
    parafac.warnings.length ? "info" : "good",
    claim,
    `The data have no gaps. This number passes the tests: ${evidence.filter(Boolean).join(", and ")}.`,
  ];
}
