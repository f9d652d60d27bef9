// What the solver tried and chose.

import { get } from "../../api.js";
import { pairs, panel, table } from "../../controls.js";
import { h } from "../../dom.js";
import { number, percent, words } from "../../text.js";
import { convergence } from "../convergence.js";

function choice(tensor, name, value) {
  if (value === null || value === false) return "no";
  if (name === "standardize") return tensor.dims[value].name;
  if (name === "smooth") return value.map((mode) => tensor.dims[mode].name).join(", ") || "no";
  if (typeof value === "number") return number(value);
  return value === true ? "yes" : [value].flat().join(", ");
}

export function methodCard({ job, tensor, signal }) {
  const { candidates, components, choices, stop_reason: ending } = job.result;
  const tried = candidates.map(({ name, rmse, weight }) => [name, number(rmse), weight ? percent(weight) : "–"]);
  const parts = components?.map(({ mode, rank, share }) => [tensor.dims[mode].name, rank, percent(share)]);
  const chosen = Object.entries(choices).map(([name, value]) => [words(name), choice(tensor, name, value)]);
  return h(
    "details.card",
    h("summary", "How it was solved", h("span.muted", tried.length ? `${tried.length} models compared` : job.settings.method)),
    h(
      "div.halves",
      h(
        "div.stack",
        tried.length > 0 && table(["Model", ">Held-out RMSE", ">Share in the answer"], tried),
        parts && table(["Component", ">Rank", ">Share"], parts),
        pairs([["Ended", words(ending)], ...chosen]),
      ),
      panel(async () => convergence((await get(job.links.history, {}, signal)).items, job.settings)),
    ),
  );
}
