// The cell, the plane and the direction that the slice and the fibre views share.

import { recall, remember } from "../../address.js";
import { isOrdered, unitMode, widestModes } from "../../tensor.js";
import { indexPicker } from "../pickers.js";

/** An ordered mode rather than a list of names, and then the longer. */
function likeliestAxis({ dims, shape }, [rows, columns]) {
  const appeal = (mode) => (isOrdered(dims[mode], shape[mode]) ? 1 : 0) - 1 / shape[mode];
  return appeal(rows) > appeal(columns) ? rows : columns;
}

/** After changing `at`, `plane` or `along`, call `moved()`. */
export function sharedPlace({ job, tensor, query }) {
  const { shape } = tensor;
  const recalled = recall(query, "plane", [shape.length, shape.length]);
  const plane = recalled && recalled[0] !== recalled[1] ? recalled : widestModes(tensor, unitMode(tensor, job));
  const listeners = [];
  const place = {
    at: recall(query, "at", shape) ?? shape.map((size) => Math.floor((size - 1) / 2)),
    plane,
    along: recall(query, "along", [shape.length])?.[0] ?? likeliestAxis(tensor, plane),
    watch(listener) {
      listeners.push(listener);
      listener();
    },
    moved() {
      remember({ at: place.at.join(), plane: plane.join(), along: place.along });
      for (const listener of listeners) listener();
    },
    /** A picker for each mode, shown unless it is among the `free()` ones. */
    pickers: (free) =>
      tensor.dims.map((dim, mode) => {
        const picker = indexPicker(dim, shape[mode], (index) => {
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
    through: (modes) => ({ modes: modes.join(), at: place.at.map((index, mode) => (modes.includes(mode) ? 0 : index)).join() }),
    /** Call `refresh` whenever that view becomes another. */
    follow(free, refresh) {
      const current = () => JSON.stringify(place.through(free()));
      let shown = current();
      place.watch(() => shown !== (shown = current()) && refresh());
    },
  };
  return place;
}
