// The PARAFAC components, for any number of them.

import { recall, remember } from "../../../address.js";
import { get } from "../../../api.js";
import { card, field, panel, select, state, warnings } from "../../../controls.js";
import { h } from "../../../dom.js";
import { range } from "../../../tensor.js";
import { offersFor } from "../offers.js";
import { factorFigures } from "./figures.js";
import { landscapes } from "./landscapes.js";
import { loadings } from "./loadings.js";
import { samples } from "./samples.js";

const MOST_COMPONENTS = 50;

/**
 * The element's `.choose(n)` shows n components, and `.chosen()` says how many are on show.
 * Unless the components `lead`, the check of the samples is folded away.
 */
export function factorsCard(result, place, lead) {
  const { job, tensor, query, signal } = result;
  const own = job.result.parafac;
  const choices = range(MOST_COMPONENTS).map((i) => [
    i + 1,
    i + 1 === own?.components ? `${i + 1} (this job’s)` : i + 1,
  ]);
  const first = recall(query, "components", [MOST_COMPONENTS + 1])?.[0] || own?.components;
  const count = select(own ? choices : [[undefined, "Choose…"], ...choices], first, refit);
  let fitting;

  function refit(components) {
    remember({ components: components ?? null });
    // Leaving the request frees the worker.
    fitting?.abort();
    view.refresh();
  }

  const view = panel(async () => {
    if (!count.chosen) return state("list", "This job has no components", "Choose a number to have them fitted now.");
    fitting = new AbortController();
    const components = count.chosen === own?.components ? null : count.chosen;
    const parafac = await get(`${job.links.self}/parafac`, { components }, AbortSignal.any([signal, fitting.signal]));
    const check = parafac.leverage.length > 0 && samples(tensor, parafac, place);
    return h(
      "div.stack",
      factorFigures(parafac, own),
      warnings(parafac.warnings, offersFor(result)),
      parafac.landscape_modes && landscapes(tensor, parafac),
      loadings(tensor, parafac),
      check && h("details", { open: lead }, h("summary", "Which to doubt: leverage against residual"), check),
    );
  });
  const about = "PARAFAC writes the data as a sum of components, each with one profile along every mode.";
  const element = card({ title: "The patterns behind it", about, tools: field("Components", count) }, view);
  return Object.assign(element, {
    chosen: () => count.chosen,
    choose(components) {
      count.value = components;
      refit(components);
      element.scrollIntoView();
    },
  });
}
