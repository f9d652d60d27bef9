// Numbers, times and names as people read them.

const LOCALE = "en-US";
const SUFFIXES = [
  [1e12, "T"],
  [1e9, "B"],
  [1e6, "M"],
  [1e3, "k"],
];

export const count = (value) => value.toLocaleString(LOCALE);
export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
export const shapeText = (shape) => shape.map(count).join(" × ");
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const words = (name) => sentence(name.replaceAll("_", " "));

/** As an item of a list with commas between. */
export const quoted = (text) => (/[",\n\r]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text);

export function number(value, digits = 3) {
  if (value == null) return "–";
  const size = Math.abs(value);
  const text =
    size !== 0 && (size < 1e-4 || size >= 1e13) && Number.isFinite(size)
      ? value.toExponential(digits - 1).replace(/\.?0*e\+?/, "e")
      : (value + 0).toLocaleString(LOCALE, { maximumSignificantDigits: digits });
  return text.replaceAll("-", "−");
}

/** A cell's value: every digit before the point, and five in all if there is room. */
export const cellValue = (value) =>
  Math.abs(value) >= 1e5 && Math.abs(value) < 1e13 ? number(Math.round(value), 13) : number(value, 5);

/** Short enough for an axis: 1.5M. */
export function compact(value, digits = 3) {
  const size = Math.abs(value);
  const [unit, suffix] = (size >= 1e4 && size < 1e15 && SUFFIXES.find(([unit]) => size >= unit)) || [1, ""];
  return number(value / unit, digits) + suffix;
}

/** Never rounds to 0% or 100%, which would hide that there are a few. */
export function percent(share) {
  if (share > 0 && share < 1e-4) return "<0.01%";
  if (share > 0.999 && share < 1) return ">99.9%";
  return `${number(share * 100, share > 0.99 ? 3 : 2)}%`;
}

/** For shares that crowd near all, as those explained do: 99.94%. */
export function finePercent(share) {
  if (share > 0.9999 && share < 1) return ">99.99%";
  return `${number(share * 100, share > 0.99 ? 4 : 3)}%`;
}

export function duration(seconds) {
  if (seconds < 1) return `${Math.max(1, Math.round(seconds * 1000))} ms`;
  if (seconds < 60) return `${number(seconds, 2)} s`;
  const [minutes, rest] = [Math.floor(seconds / 60), Math.floor(seconds % 60)];
  return minutes < 60 ? `${minutes} min ${rest} s` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

export const moment = (time) => new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });

export const bytes = (size) => (size < 1e6 ? `${number(size / 1e3, 2)} kB` : `${number(size / 1e6)} MB`);
