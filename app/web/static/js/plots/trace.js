// The marks of one series: what was observed, what was filled, and the fills' interval.

import { range } from "../tensor.js";
import { seriesColour } from "./colours.js";

const MOST_POINTS = 1500;
const STRETCHES = 600;
const MOST_DOTTED = 160;
const OBSERVED = { name: "Observed", colour: seriesColour(0) };
const FILLED = { name: "Filled", colour: seriesColour(1) };
// A solid block of the full colour would hide the fills that lie within it.
const PALE = `color-mix(in srgb, ${OBSERVED.colour} 62%, var(--surface))`;
const INTERVAL = { name: "90% interval", colour: seriesColour(1) };

export const traceKeys = (joined, intervals) => [
  { ...OBSERVED, kind: joined ? "line" : "dots" },
  { ...FILLED, kind: joined ? "line" : "dots" },
  intervals && { ...INTERVAL, kind: joined ? "band" : "whiskers" },
];

/** The least and the greatest value of each stretch, so that no peak and no gap is thinned away. */
function envelopes(x, { values, filled, lower, upper }) {
  const edges = range(STRETCHES + 1).map((i) => Math.round((i * x.length) / STRETCHES));
  const middles = range(STRETCHES).map((i) => x[(edges[i] + edges[i + 1]) >> 1]);
  const ends = (list, inGaps, pick) =>
    range(STRETCHES).map((stretch) => {
      let found = null;
      for (let i = edges[stretch]; i < edges[stretch + 1]; i++) {
        if (filled[i] === inGaps && list[i] !== null) found = pick(found ?? list[i], list[i]);
      }
      return found;
    });
  const between = (lows, highs, inGaps) => ({
    x: middles,
    y: ends(lows, inGaps, Math.min),
    upper: ends(highs, inGaps, Math.max),
  });
  return [
    lower && { ...INTERVAL, kind: "band", ...between(lower, upper, true) },
    { ...OBSERVED, kind: "envelope", colour: PALE, ...between(values, values, false) },
    { ...FILLED, kind: "envelope", ...between(values, values, true) },
  ];
}

/** The places to draw, with -1 where the axis leaps: a line across absent times would pass for data. */
function withBreaks(x) {
  const steps = Float64Array.from(x.slice(1), (value, i) => value - x[i]).sort();
  const leap = 4 * steps[Math.floor(0.9 * (steps.length - 1))];
  return x.flatMap((value, i) => (value - x[i - 1] > leap ? [-1, i] : [i]));
}

/** `entries` is a reply of /entries for the points at `x`. Unless `joined`, each stands alone. */
export function traceMarks(x, entries, joined) {
  if (x.length > MOST_POINTS * (joined ? 1 : 4)) return envelopes(x, entries);
  const { values, filled, lower, upper } = entries;
  const places = joined ? withBreaks(x) : range(x.length);
  const where = (list, wanted) => places.map((i) => (i >= 0 && wanted(i) ? list[i] : null));
  const [seen, gap] = [(i) => !filled[i], (i) => filled[i]];
  // A fill's line and band start from the observations on either side.
  const reach = joined ? (i) => filled[i] || filled[i - 1] || filled[i + 1] : gap;
  const at = where(x, () => true);
  const radius = x.length > MOST_DOTTED ? 1.7 : 2.4;
  const dotted = !joined || x.length <= MOST_DOTTED;
  return [
    lower && {
      ...INTERVAL,
      kind: joined ? "band" : "whiskers",
      x: at,
      y: where(lower, reach),
      upper: where(upper, reach),
    },
    joined && { ...FILLED, kind: "trace", x: at, y: where(values, reach) },
    joined && { ...OBSERVED, kind: "trace", x: at, y: where(values, seen) },
    dotted && { ...OBSERVED, kind: "dots", x: at, y: where(values, seen), radius },
    {
      ...FILLED,
      kind: "dots",
      x: at,
      y: where(values, (i) => gap(i) && (dotted || !(filled[i - 1] || filled[i + 1]))),
      radius,
    },
  ];
}
