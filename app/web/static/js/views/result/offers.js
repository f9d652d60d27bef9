// Buttons that do what a job's warning proposes.

import { h } from "../../dom.js";
import { variablesMode } from "../../tensor.js";
import { variableNames } from "../inputs.js";
import { hasControl } from "../settings.js";

function angles({ job, tensor }, message) {
  const found = variableNames(tensor.dims[variablesMode(tensor, job)]).filter((name) => message.includes(`'${name}'`));
  return found.length > 0 && ["Fill them as directions", { angles: [...job.settings.angles, ...found] }];
}

// By code, where the remedy needs no further choice: the button's label, and the settings to change.
const REMEDIES = {
  series_without_data: () => ["Leave them empty", { fill: "inside" }],
  open_ends: () => ["Leave them empty", { fill: "inside" }],
  scatter_suspected: () => ["Cut out the scatter", { scatter: "auto" }],
  angles_suspected: angles,
  model_unsuited: () => ["Fit a new model", {}],
};

/** For `warnings`. A warning that only names a setting leads to its control. */
export const offersFor =
  (result) =>
  ({ code, message }) => {
    const remedy = REMEDIES[code]?.(result, message);
    if (remedy) return result.rerun("button.small", ...remedy);
    const name = [...message.matchAll(/'([a-z_]+)'/g)].map((match) => match[1]).findLast(hasControl);
    return (
      name &&
      h(
        "a.button.small",
        { href: `#/tensors/${result.tensor.id}?from=${result.job.id}&set=${name}` },
        "Set ",
        h("code", name),
      )
    );
  };
