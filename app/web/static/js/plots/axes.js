// An axis has a `title`, a `position` from 0 to 1 for each value, and `ticks` for a length in pixels.

import { labelOf, range } from "../tensor.js";
import { compact } from "../text.js";
import { textWidth } from "./measure.js";
import { timeAxis } from "./time.js";

const LINE_HEIGHT = 15;
const WIDEST_LABEL = 110;
const MOST_NAMED_PLACES = 24;

export function extent(...lists) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of lists.flat(2)) {
    if (value == null) continue;
    if (value < low) low = value;
    if (value > high) high = value;
  }
  return low <= high ? [low, high] : [0, 1];
}

/** The least of 1, 2, 5, 10, ... times a power of ten that is at least `step`. */
function roundStep(step) {
  const power = 10 ** Math.floor(Math.log10(step));
  return [1, 2, 5, 10].find((factor) => factor * power >= step * 0.999) * power;
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step - 1e-9);
  return range(Math.max(0, Math.floor(high / step + 1e-9) - first + 1)).map((i) => (first + i) * step);
}

const tickCount = (length, horizontal) => Math.max(2.5, length / (horizontal ? 64 : 34));

/** `pad` is a margin as a share of the range; `whole` keeps ticks on whole numbers. */
export function linearAxis(title, [low, high], { pad = 0.05, whole = false, format = compact } = {}) {
  const size = Math.max(Math.abs(low), Math.abs(high));
  const margin = high - low > size * 1e-12 ? (high - low) * pad : size * 0.1 || 1;
  [low, high] = [low === 0 && high > 0 && !whole ? 0 : low - margin, high + margin];
  return {
    title,
    position: (value) => (value - low) / (high - low),
    ticks(length, horizontal) {
      let step = roundStep((high - low) / tickCount(length, horizontal));
      // A lone tick gives no scale.
      while (step > 0 && multiples(step, low, high).length < (length > 120 ? 3 : 2)) step = roundStep(0.35 * step);
      step = Math.max(step, whole ? 1 : 0);
      const digits = Math.min(15, Math.max(1, Math.ceil(Math.log10((size + margin) / step)) + 1));
      return multiples(step, low, high).map((value) => ({ value, text: format(value, digits) }));
    },
  };
}

/** For positive values. */
export function logAxis(title, bounds, { pad = 0.04 } = {}) {
  let [low, high] = bounds.map(Math.log10);
  const margin = Math.max((high - low) * pad, (1 - (high - low)) / 2);
  [low, high] = [low - margin, high + margin];
  return {
    title,
    position: (value) => (value > 0 ? (Math.log10(value) - low) / (high - low) : NaN),
    ticks(length, horizontal) {
      const step = Math.ceil((high - low) / tickCount(length, horizontal));
      const factors = high - low < 2 ? [1, 2, 5] : [1];
      return multiples(step, Math.floor(low), high)
        .flatMap((power) => factors.map((factor) => factor * 10 ** power))
        .filter((value) => Math.log10(value) >= low)
        .filter((value) => Math.log10(value) <= high)
        .map((value) => ({ value, text: compact(value) }));
    },
  };
}

/** Logarithmic on both sides of zero, and linear among the smallest tenth of the values. */
export function signedLogAxis(title, values, { pad = 0.04 } = {}) {
  const bounds = extent(values);
  if (bounds[0] > 0) return logAxis(title, bounds, { pad });
  const sizes = magnitudes(values);
  const first = Math.round(Math.log10(sizes[Math.floor(sizes.length / 10)] ?? 1));
  const squeeze = (value) => Math.asinh(value / 10 ** first);
  const { position } = linearAxis(title, bounds.map(squeeze), { pad });
  return {
    title,
    position: (value) => position(squeeze(value)),
    ticks(length, horizontal) {
      const decades = (squeeze(bounds[1]) - squeeze(bounds[0])) / Math.LN10;
      const step = Math.max(1, Math.ceil(decades / tickCount(length, horizontal)));
      const powers = multiples(step, step, decades + step).map((power) => 10 ** (first + power));
      return [...powers.map((value) => -value), 0, ...powers]
        .filter((value) => value >= bounds[0] && value <= bounds[1])
        .map((value) => ({ value, text: compact(value) }));
    },
  };
}

const magnitudes = (values) => Float64Array.from(values.filter(Boolean), Math.abs).sort();

/** Whether a linear scale would crowd most values into one spot. */
export function spansMagnitudes(values) {
  const sizes = magnitudes(values);
  const quantile = (share) => sizes[Math.floor(share * (sizes.length - 1))];
  return quantile(0.99) > 300 * quantile(0.4);
}

const positionOf = (dim, index) => (dim.ordered && dim.positions ? dim.positions[index] : index);

/** Whether a mode is best marked with round numbers or times. A few names, as of months, say more. */
function isScale(dim) {
  if (!dim.labels && dim.size > MOST_NAMED_PLACES) return true;
  if (!dim.ordered || dim.size < 3) return false;
  if (!dim.labels) return true;
  return (
    Boolean(dim.positions) && (dim.time || dim.size > MOST_NAMED_PLACES || Number(dim.labels[0]) === dim.positions[0])
  );
}

function scaleAxis(dim, indices, pad) {
  const values = indices.map((index) => positionOf(dim, index));
  if (dim.time && dim.positions) {
    const offset = (seconds) => {
      const index = indices[Math.floor(placeAmong(values, seconds))];
      return dim.clock ? dim.clock[index] - dim.positions[index] : 0;
    };
    return { values, axis: timeAxis(dim.name, [values[0], values.at(-1)], { pad, offset }) };
  }
  // Without separators, since these are as often years as amounts.
  const format = (value) => String(Number(value.toPrecision(12))).replace("-", "−");
  return {
    values,
    axis: linearAxis(dim.name, [values[0], values.at(-1)], { pad, whole: values.every(Number.isInteger), format }),
  };
}

/** Where a value lies among rising ones, as an index with a fraction. */
function placeAmong(values, value) {
  let [low, high] = [0, values.length - 1];
  if (value <= values[low]) return low;
  if (value >= values[high]) return high;
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (values[middle] <= value) low = middle;
    else high = middle;
  }
  return low + (value - values[low]) / (values[high] - values[low]);
}

function labelTicks(dim, indices, length, horizontal) {
  const total = indices.length;
  const text = (place) => labelOf(dim, indices[place]);
  const widths = range(Math.min(total, 40)).map((i, _, { length: n }) =>
    textWidth(text(Math.ceil(((i + 1) * total) / n) - 1)),
  );
  const room = horizontal ? Math.min(WIDEST_LABEL, Math.max(...widths)) + 14 : LINE_HEIGHT;
  // Names cannot be guessed from their neighbours, so slant them if that shows them all.
  const named = dim.labels && !dim.ordered;
  const slanted = horizontal && named && total * room > length && total * LINE_HEIGHT <= length;
  const needed = (total * (named || horizontal ? room : 1.6 * room)) / length;
  const step = slanted || needed <= 1 ? 1 : dim.labels?.[0].length ? Math.ceil(needed) : roundStep(needed);
  const width = slanted ? 76 : horizontal ? (step * length) / total - 8 : Infinity;
  return multiples(step, 0, total - 1).map((value) => ({ value, text: text(value), width, slanted }));
}

/** One band of equal width for each of a mode's `indices`, which are in its order. A value is a place among them. */
export function bandAxis(dim, indices, { reversed = false } = {}) {
  const total = indices.length;
  return {
    title: dim.name,
    position: (place) => (reversed ? 1 - (place + 0.5) / total : (place + 0.5) / total),
    ticks(length, horizontal) {
      if (!isScale(dim) || total < 2) return labelTicks(dim, indices, length, horizontal);
      const { values, axis } = scaleAxis(dim, indices, 0);
      return axis.ticks(length, horizontal).map((tick) => ({ ...tick, value: placeAmong(values, tick.value) }));
    },
  };
}

/** A mode along a chart: the axis, and the value on it of each of `indices`, which are in its order. */
export const modeAxis = (dim, indices) =>
  isScale(dim)
    ? scaleAxis(dim, indices, Math.max(0.008, dim.ordered ? 0 : 0.6 / indices.length))
    : { values: range(indices.length), axis: bandAxis(dim, indices) };
