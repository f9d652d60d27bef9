// A result, from how far to trust it down to how to repeat it.

import { h } from "../../dom.js";
import { gapCount, isSparse, mapModes } from "../../tensor.js";
import { cellsCard, highestCard } from "./cells.js";
import { downloadsCard, modelCard, repeatCard } from "./downloads.js";
import { factorsCard } from "./factors/card.js";
import { countCard } from "./factors/count.js";
import { heldOutCard, suspectsCard } from "./held-out.js";
import { methodCard } from "./method.js";
import { sharedPlace } from "./place.js";
import { seriesCard } from "./series.js";
import { residualCard, sliceCard } from "./slice.js";
import { spectrumCard } from "./spectrum.js";
import { verdict } from "./verdict.js";

/** Series, wherever the data are a table of them; heat maps where two modes share a unit. */
function fillViews(result, place, filled) {
  const { job, tensor } = result;
  if (isSparse(job))
    return [
      h("div.halves", cellsCard(result, place), highestCard(result, place)),
      place.plane && sliceCard(result, place),
    ];
  const lines = tensor.dims.filter((dim) => dim.ordered).length;
  const isTable = tensor.shape.length === 2 && (lines === 1 || tensor.shape.includes(1));
  const across = place.variables ?? (isTable ? 1 - place.along : null);
  const series = seriesCard(result, place, across);
  const slice = filled && place.plane && !isTable && sliceCard(result, place);
  return across === null || mapModes(tensor) ? [slice, series] : [series, slice];
}

/** `result` is { job, tensor, query, signal, rerun }. */
export async function resultSections(result) {
  const { job, tensor } = result;
  const { parafac } = job.result;
  const place = await sharedPlace(result);
  const gaps = gapCount(tensor) > 0;
  const factorsLead = !gaps || parafac?.sample_mode != null;
  const filled = gaps || job.settings.scatter !== null;
  const fills = [fillViews(result, place, filled), job.links.outliers && suspectsCard(result)];
  const components = factorsCard(result, place, factorsLead);
  // A single series is its own only component.
  const single = tensor.shape.filter((size) => size > 1).length < 2;
  const factors = !single && [
    components,
    parafac?.by_components.length > 0 && countCard(parafac, components.choose),
    factorsLead && parafac && place.plane && !isSparse(job) && residualCard(result, place),
  ];
  return [
    verdict(result),
    factorsLead ? [factors, fills] : [fills, factors],
    h("div.halves", !single && spectrumCard(result), filled && job.links.holdout && heldOutCard(result, place)),
    h(
      "div.halves",
      downloadsCard(result, components.chosen),
      h("div.stack", job.links.model && modelCard(result), repeatCard(result)),
    ),
    methodCard(result),
  ];
}
