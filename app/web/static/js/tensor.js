// What the views need to know about a tensor and its modes.

export const tensorName = (tensor) => tensor.name ?? `Tensor ${tensor.id.slice(0, 8)}`;
export const cellCount = (tensor) => tensor.shape.reduce((product, size) => product * size);
export const gapCount = (tensor) => cellCount(tensor) - tensor.observed;
export const valueName = ({ reading }) => reading.value_column ?? reading.variable ?? "value";
export const labelOf = (dim, index) => String(dim.labels?.[index] ?? index);
export const modeChoices = (tensor) => tensor.dims.map((dim, mode) => [mode, dim.name]);
export const range = (length) => Array.from({ length }, (_, index) => index);

/** A mode's number, from its number or its name; null for anything else. */
export function modeNumber(tensor, mode) {
  const found = tensor.dims.findIndex((dim, number) => mode === number || mode === dim.name);
  return found < 0 ? null : found;
}

/** The mode whose slices have different units, if the job was told of one or found one. */
export function unitMode(tensor, job) {
  return modeNumber(tensor, job.settings.standardize ?? job.result.choices.standardize);
}

/** Whether neighbours belong together, as numbers and dates do, so that a line may join them. */
export function isOrdered({ labels }, size) {
  if (!labels) return size > 8;
  const sample = labels.slice(0, 200);
  if (sample.every((label) => typeof label === "number")) return size > 2 && isMonotonic(sample);
  return size > 2 && sample.every((label) => /^\d[\d\s:.\-/TQWZ+]*$/.test(label));
}

export function isMonotonic(values) {
  const rising = values[1] > values[0];
  return values.every((value, i) => i === 0 || value > values[i - 1] === rising);
}

/** The two longest modes, in the tensor's order, avoiding one if there are enough others. */
export function widestModes(tensor, avoided = null) {
  const size = (mode) => (mode === avoided ? 1.5 : tensor.shape[mode]);
  const longest = range(tensor.shape.length).sort((a, b) => size(b) - size(a));
  return longest.slice(0, 2).sort((a, b) => a - b);
}
