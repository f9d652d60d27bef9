// What the views need to know about a tensor and its modes.

import { get } from "./api.js";

// The API says which modes are lines, but not which way they point.
const NORTH = /^(r?lat|latitude|northing|y)(?![a-z\d])/i;
const EAST = /^(r?lon|long|longitude|easting|x)(?![a-z\d])/i;
const DOWN = /^(depth|pressure)/i;

/** Each of its `dims` also has its `size`, and `ordered`: whether a line may join neighbours. */
export async function loadTensor(id, signal) {
  const tensor = await get(`/v1/tensors/${id}`, { positions: true }, signal);
  tensor.dims.forEach((dim, mode) => Object.assign(dim, { size: tensor.shape[mode], ordered: dim.kind === "line" }));
  return tensor;
}

/** Where the labels leave it open, a job may have found a mode to be ordered. */
export function learnOrder(tensor, job) {
  for (const mode of job.settings.smooth ?? job.result?.choices.smooth ?? [])
    tensor.dims[modeNumber(tensor, mode)].ordered = true;
}

export const tensorName = (tensor) => tensor.name ?? `Tensor ${tensor.id.slice(0, 8)}`;
export const cellCount = (tensor) => tensor.shape.reduce((product, size) => product * size);
export const gapCount = (tensor) => cellCount(tensor) - tensor.observed;
export const valueName = ({ reading }) => reading.value_column ?? reading.variable ?? "value";
export const range = (length) => Array.from({ length }, (_, index) => index);
export const allModes = (tensor) => range(tensor.shape.length);
export const modeChoices = (tensor, modes = allModes(tensor)) => modes.map((mode) => [mode, tensor.dims[mode].name]);
export const isSparse = (job) => job.result.choices.sparse === true;

/** For reading: without the rounding error of a coordinate such as 0.30000000000000004. */
export function labelOf(dim, index) {
  const label = dim.labels?.[index] ?? index;
  return String(typeof label === "number" && label % 1 ? Number(label.toPrecision(14)) : label);
}

/** A label that can stand without its mode's name. */
export const sliceName = (dim, index) =>
  typeof dim.labels?.[index] === "string" ? dim.labels[index] : `${dim.name} ${labelOf(dim, index)}`;

/** A mode's number, from its number or its name; null for anything else. */
export function modeNumber(tensor, mode) {
  const found = tensor.dims.findIndex((dim, number) => mode === number || mode === dim.name);
  return found < 0 ? null : found;
}

/** The mode whose slices may each have their own unit, or null. */
export function variablesMode(tensor, job = null) {
  if (job?.settings.standardize === false) return null;
  const found = job?.result?.validation?.variables ?? job?.settings.standardize ?? job?.result?.choices.standardize;
  return (
    modeNumber(tensor, found) ??
    modeNumber(
      tensor,
      tensor.dims.findIndex((dim) => dim.kind === "variables"),
    )
  );
}

/** At most `most` whole numbers from `first` to `last`, evenly spaced. */
export function spaced(first, last, most) {
  const total = Math.min(last - first + 1, most);
  return range(total).map((i) => first + Math.round((i * (last - first)) / Math.max(1, total - 1)));
}

/** A function from a place in the mode's order to its index: a file may list times in any order. */
export function inOrder(dim) {
  if (!dim.ordered || !dim.positions) return (place) => place;
  dim.order ??= range(dim.size).sort((a, b) => dim.positions[a] - dim.positions[b]);
  return (place) => dim.order[place];
}

/** Whether the mode, drawn upright, starts at the bottom. */
export const growsUpward = (dim) =>
  NORTH.test(dim.name) || (dim.ordered && Boolean(dim.positions) && !dim.time && !DOWN.test(dim.name));

/** The modes that run north and east, or null. */
export function mapModes({ dims }) {
  const modes = [NORTH, EAST].map((name) => dims.findIndex((dim) => name.test(dim.name) && dim.size > 1));
  return modes.includes(-1) ? null : modes;
}

/** Of these modes, the one to draw series along: time, else a line, else the longest. */
export function seriesMode({ dims }, modes) {
  const appeal = (mode) => (dims[mode].size > 1 ? dims[mode].time + dims[mode].ordered : 0) - 1 / dims[mode].size;
  return modes.reduce((best, mode) => (appeal(mode) > appeal(best) ? mode : best));
}

/** Two of these modes as rows and columns: a map, or else the longest, with time running across. */
export function bestPlane(tensor, modes = allModes(tensor)) {
  const map = mapModes(tensor);
  if (map?.every((mode) => modes.includes(mode))) return map;
  const longest = modes.toSorted((a, b) => tensor.shape[b] - tensor.shape[a]).slice(0, 2);
  return longest.sort((a, b) => tensor.dims[a].time - tensor.dims[b].time || a - b);
}
