// An axis of seconds since 1970, with ticks on round times of the data's own clock.

const [MINUTE, HOUR, DAY] = [60, 3600, 86_400];
const MONTH = 30.436875 * DAY;
const FIRST_MONDAY = 4 * DAY;
const times = (unit, ...counts) => counts.map((count) => count * unit);
const STEPS = [
  ...times(0.001, 1, 2, 5, 10, 20, 50, 100, 200, 500),
  ...times(1, 1, 2, 5, 10, 15, 30),
  ...times(MINUTE, 1, 2, 5, 10, 15, 30),
  ...times(HOUR, 1, 2, 3, 6, 12),
  ...times(DAY, 1, 2, 7, 14),
  ...times(MONTH, 1, 2, 3, 6),
  ...times(12 * MONTH, 1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 5000),
];
const MONTH_NAMES = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

function roundTimes(step, low, high) {
  const months = Math.round(step / MONTH);
  const origin = step >= 7 * DAY && step < MONTH ? FIRST_MONDAY : 0;
  const nth = (n) =>
    step < MONTH ? origin + n * step : Date.UTC(1970, n * months - (months > 12 ? 1970 * 12 : 0)) / 1000;
  const first = Math.floor((low - nth(0)) / step) - 1;
  const candidates = Array.from({ length: Math.ceil((high - low) / step) + 4 }, (_, i) => nth(first + i));
  return candidates.filter((time) => time >= low && time <= high);
}

/** What changes from tick to tick, and the larger unit that it lies in. */
function spell(time, step) {
  const date = new Date(Math.round(time * 1000));
  const year = String(date.getUTCFullYear());
  // Also for months, or a value stamped 30 Sep would pass for October's.
  const day = `${date.getUTCDate()} ${MONTH_NAMES[date.getUTCMonth()]}`;
  if (step >= 12 * MONTH) return [year, null];
  if (step >= DAY) return [day, year];
  const clock = date
    .toISOString()
    .split("T")[1]
    .slice(0, step < 1 ? 12 : step < MINUTE ? 8 : 5);
  // Times of day without a date are counted from 0.
  return [clock, time >= 0 && time <= DAY ? null : day];
}

/** `offset(seconds)` is how far the local clock is ahead at that moment. */
export function timeAxis(title, [low, high], { pad, offset }) {
  const margin = (high - low) * pad || (high > low ? 0 : 1);
  [low, high] = [low - margin, high + margin];
  const place = (local) => local - offset(local - offset(local));
  return {
    title,
    position: (value) => (value - low) / (high - low),
    ticks(length, horizontal) {
      const least = (high - low) / Math.max(2, length / (horizontal ? 58 : 26));
      // Below a minute the labels are longer.
      const step = STEPS.find((step) => step >= least * (step < MINUTE ? 1.5 : 1)) ?? STEPS.at(-1);
      // A clock that is put forward skips some.
      const moments = roundTimes(step, low + offset(low), high + offset(high)).filter(
        (time) => offset(place(time)) === offset(time - offset(time)),
      );
      const spelled = moments.map((time) => spell(time, step));
      return moments.map((time, i) => {
        const [text, larger] = spelled[i];
        const under = larger === spelled[i - 1]?.[1] ? null : larger;
        const value = place(time);
        return horizontal
          ? { value, text, under }
          : { value, text: step < DAY && under ? `${under} ${text}` : [text, under].join(" ").trim() };
      });
    },
  };
}
