// A result, from how far to trust it down to how to repeat it.

import { h } from "../../dom.js";
import { downloadsCard, repeatCard } from "./downloads.js";
import { fibreCard } from "./fibre.js";
import { heldOutCard, suspectsCard } from "./held-out.js";
import { loadingsCard } from "./loadings.js";
import { methodCard } from "./method.js";
import { sharedPlace } from "./place.js";
import { sliceCard } from "./slice.js";
import { spectrumCard } from "./spectrum.js";
import { verdict } from "./verdict.js";

/** `result` is { job, tensor, query, signal, rerun }. */
export function resultSections(result) {
  const { links } = result.job;
  const place = sharedPlace(result);
  return [
    verdict(result),
    sliceCard(result, place),
    fibreCard(result, place),
    links.outliers && suspectsCard(result),
    loadingsCard(result),
    h("div.halves", spectrumCard(result), links.holdout && heldOutCard(result)),
    methodCard(result),
    h("div.halves", downloadsCard(result), repeatCard(result)),
  ];
}
