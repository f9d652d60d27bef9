// What the solver tried and chose.

import { get } from "../../api.js";
import { folded, pairs, panel, table } from "../../controls.js";
import { h } from "../../dom.js";
import { counted, number, percent, words } from "../../text.js";
import { convergence } from "../convergence.js";

function choice(tensor, name, value) {
  if (value === null || value === false) return "no";
  if (["standardize", "new_mode", "new_slices"].includes(name)) return tensor.dims[value].name;
  if (name === "smooth") return value.map((mode) => tensor.dims[mode].name).join(", ") || "no";
  if (typeof value === "number") return number(value);
  if (name === "bounds" && Array.isArray(value))
    return `${number(value[0] ?? -Infinity)} to ${number(value[1] ?? Infinity)}`;
  if (value.constructor === Object)
    return (
      Object.entries(value)
        .map(([key, own]) => `${key}: ${choice(tensor, name, own)}`)
        .join("; ") || "no"
    );
  return value === true ? "yes" : [value].flat().join(", ") || "no";
}

export function methodCard({ job, tensor, signal }) {
  const { candidates, components, choices, stop_reason: ending, duality_gap: gap, iterations } = job.result;
  const tried = candidates.map(({ name, rmse, weight }) => [name, number(rmse), weight ? percent(weight) : "–"]);
  const parts = components?.map(({ mode, rank, share }) => [tensor.dims[mode].name, rank, percent(share)]);
  const chosen = Object.entries(choices).map(([name, value]) => [words(name), choice(tensor, name, value)]);
  return folded(
    "Technical details",
    tried.length ? `${counted(tried.length, "model")} compared` : job.settings.method,
    h(
      "div.halves",
      h(
        "div.stack",
        parts && table(["Component", ">Rank", ">Share"], parts),
        pairs([
          ["Ended", words(ending)],
          gap !== null && ["Duality gap", `${number(gap, 2)} after ${counted(iterations, "iteration")}`],
          ...chosen,
        ]),
      ),
      panel(async () => convergence((await get(job.links.history, {}, signal)).items, job.settings)),
    ),
    tried.length > 0 && table(["Model", ">Held-out error", ">Share in the answer"], tried),
  );
}
