// The cell, the plane and the direction that the slice, series and residual views share.

import { recall, remember } from "../../address.js";
import { get } from "../../api.js";
import { allModes, bestPlane, isSparse, seriesMode, variablesMode } from "../../tensor.js";
import { indexPicker } from "../pickers.js";

/** The middle, in the most doubtful sample. In a sparse tensor, a cell whose slices have observations. */
async function firstCell({ job, tensor, signal }, variables) {
  const [observed] =
    isSparse(job) && job.links.holdout ? (await get(job.links.holdout, { limit: 1 }, signal)).indices : [];
  const cell = observed ?? tensor.shape.map((size, mode) => (mode === variables ? 0 : Math.floor((size - 1) / 2)));
  const { sample_mode: samples, doubtful_samples: doubtful } = job.result.parafac ?? {};
  return doubtful?.length ? cell.with(samples, doubtful[0]) : cell;
}

/**
 * `modes` are those that one scale can span: all but that of the `variables`. The `plane` is null
 * unless there are two. After changing `at`, `plane` or `along`, call `moved()`.
 */
export async function sharedPlace(result) {
  const { job, tensor, query } = result;
  const { shape } = tensor;
  const variables = variablesMode(tensor, job);
  const modes = allModes(tensor).filter((mode) => mode !== variables);
  const recalled = (name, length) => {
    const found = recall(query, name, Array(length).fill(shape.length));
    return found && new Set(found).size === length && !found.includes(variables) ? found : null;
  };
  const landscape = job.result.parafac?.landscape_modes;
  const usual = landscape && !landscape.includes(variables) ? [...landscape] : bestPlane(tensor, modes);
  const plane = modes.length < 2 ? null : (recalled("plane", 2) ?? usual);
  const listeners = [];
  const place = {
    variables,
    modes,
    plane,
    at: recall(query, "at", shape) ?? (await firstCell(result, variables)),
    along: recalled("along", 1)?.[0] ?? seriesMode(tensor, modes),
    watch(listener) {
      listeners.push(listener);
      listener();
    },
    moved() {
      remember({ at: place.at.join(), plane: plane?.join() ?? null, along: place.along });
      for (const listener of listeners) listener();
    },
    /** A picker for each mode, shown unless it is among the `free()` ones. */
    pickers: (free) =>
      tensor.dims.map((dim, mode) => {
        const picker = indexPicker(dim, (index) => {
          place.at[mode] = index;
          place.moved();
        });
        place.watch(() => {
          picker.hidden = free().includes(mode) || shape[mode] === 1;
          picker.show(place.at[mode]);
        });
        return picker;
      }),
    /** The query for the view through the cell along these modes. */
    through: (free) => ({
      modes: free.join(),
      at: place.at.map((index, mode) => (free.includes(mode) ? 0 : index)).join(),
    }),
    /** Call `refresh` whenever that view becomes another. */
    follow(free, refresh) {
      const current = () => JSON.stringify(place.through(free()));
      let shown = current();
      place.watch(() => shown !== (shown = current()) && refresh());
    },
  };
  return place;
}
