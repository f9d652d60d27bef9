// An axis has a `title`, a `position` from 0 to 1 for each value, and `ticks` for a length in pixels.

import { isMonotonic, isOrdered, labelOf, range } from "../tensor.js";
import { compact } from "../text.js";
import { textWidth } from "./measure.js";

const LINE_HEIGHT = 15;
const WIDEST_LABEL = 110;

export function extent(...lists) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of lists.flat(2)) {
    if (value == null) continue;
    [low, high] = [Math.min(low, value), Math.max(high, value)];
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
      const step = Math.max(roundStep((high - low) / tickCount(length, horizontal)), whole ? 1 : 0);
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

/** One band of equal width for each of these indices of a mode; a value is a place among them. */
export function bandAxis(dim, indices, { reversed = false } = {}) {
  const total = indices.length;
  const text = (place) => labelOf(dim, indices[place]);
  return {
    title: dim.name,
    banded: true,
    position: (place) => (reversed ? 1 - (place + 0.5) / total : (place + 0.5) / total),
    ticks(length, horizontal) {
      const widths = range(Math.min(total, 40)).map((i, _, { length: n }) => textWidth(text(Math.ceil(((i + 1) * total) / n) - 1)));
      const room = horizontal ? Math.min(WIDEST_LABEL, Math.max(...widths)) + 14 : LINE_HEIGHT;
      // Names cannot be guessed from their neighbours, so slant them if that shows them all.
      const named = dim.labels && !isOrdered(dim, total);
      const slanted = named && total * room > length && total * LINE_HEIGHT <= length;
      const needed = (total * (named || horizontal ? room : 1.6 * room)) / length;
      const step = slanted || needed <= 1 ? 1 : dim.labels?.[0].length ? Math.ceil(needed) : roundStep(needed);
      const width = slanted ? 76 : horizontal ? (step * length) / total - 8 : Infinity;
      return multiples(step, 0, total - 1).map((value) => ({ value, text: text(value), width, slanted }));
    },
  };
}

/** A mode along a chart: the axis, each index's value on it, and whether a line may join them. */
export function modeAxis(dim, indices) {
  const ordered = isOrdered(dim, indices.length);
  const values = indices.map((index) => dim.labels?.[index] ?? index);
  if (ordered && values.every((value) => typeof value === "number") && isMonotonic(values)) {
    // Without separators, since these are as often years as amounts.
    const format = (value) => String(Number(value.toPrecision(12)));
    const whole = values.every(Number.isInteger);
    return { ordered, values, axis: linearAxis(dim.name, extent(values), { pad: 0.012, whole, format }) };
  }
  return { ordered, values: range(indices.length), axis: bandAxis(dim, indices) };
}
