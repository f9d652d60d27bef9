// What all plots share: a size that follows the window, two axes, and a read-out.

import { fill, h, svg } from "../dom.js";
import { shorten, textWidth } from "./measure.js";

const TOP = 8;
const RIGHT = 12;
const TITLE = 20;

/** A focusable figure that calls `draw(width)` once it has a width, and whenever that changes. */
export function figure({ label, id, height }, draw) {
  const surface = h("div.surface");
  const tip = h("div.tip", { role: "status" });
  const element = h(
    "div.plot",
    { id, tabIndex: 0, role: "application", "aria-roledescription": "plot", "--height": `${height}px` },
    surface,
    tip,
  );
  element.ariaLabel = `${label}. The arrow keys read its values.`;
  let width = 0;
  const observer = new ResizeObserver(() => {
    if (!element.isConnected) observer.disconnect();
    if (!element.clientWidth || element.clientWidth === width) return;
    width = element.clientWidth;
    fill(surface, draw(width));
  });
  observer.observe(element);

  return {
    element,
    pointer(event) {
      const { left, top } = element.getBoundingClientRect();
      return [event.clientX - left, event.clientY - top];
    },
    /** `rows` are [name, value, colour]. The read-out keeps to the side that has room. */
    readOut([x, y], { title, rows }) {
      const lines = rows.filter(Boolean).map(([name, value, colour]) =>
        h("div", colour && h("i.swatch.dots", { "--colour": colour }), h("span", name), h("b", value)),
      );
      fill(tip, h("strong", title), lines);
      const left = x + 14 + tip.offsetWidth < width ? x + 14 : Math.max(0, x - 14 - tip.offsetWidth);
      const top = Math.max(0, Math.min(y + 12, height - tip.offsetHeight));
      tip.style.translate = `${left}px ${top}px`;
    },
    clear: () => fill(tip),
  };
}

/** Lay out two axes. Returns their drawing, the area within, and functions from values to pixels. */
export function frame(width, height, x, y, { grid = true } = {}) {
  const yRoom = Math.min(130, width * 0.24);
  const yTicks = y.ticks(height - TOP - 44, false).map((tick) => ({ ...tick, text: shorten(tick.text, yRoom) }));
  const left = TITLE + 10 + Math.ceil(Math.max(16, ...yTicks.map((tick) => textWidth(tick.text))));
  const right = width - RIGHT;
  const xTicks = x.ticks(right - left, true).map((tick) => ({ ...tick, text: shorten(tick.text, tick.width ?? 200) }));
  const slant = xTicks[0]?.slanted ? 0.66 * Math.max(...xTicks.map((tick) => textWidth(tick.text))) : 0;
  const bottom = height - TITLE - 24 - slant;
  const toX = (value) => left + x.position(value) * (right - left);
  const toY = (value) => bottom - y.position(value) * (bottom - TOP);

  const xLabel = ({ value, text, slanted }) => {
    const at = toX(value);
    if (slanted) return svg("text", { class: "end", transform: `translate(${at + 3} ${bottom + 13}) rotate(-40)` }, text);
    return svg("text", { x: Math.min(at, width - textWidth(text) / 2), y: bottom + 18 }, text);
  };
  const crisp = (pixel) => Math.round(pixel - 0.5) + 0.5;
  const lines = yTicks.map(({ value }) => `M${left} ${crisp(toY(value))}H${right}`);
  const marks = xTicks.map(({ value }) => `M${crisp(toX(value))} ${bottom}v4`);
  const drawing = svg(
    "svg",
    { width, height, "aria-hidden": true },
    grid && svg("path", { class: "grid", d: lines.join("") }),
    svg("path", { class: "axis", d: `M${left} ${crisp(bottom + 0.5)}H${right}${marks.join("")}` }),
    xTicks.map(xLabel),
    yTicks.map(({ value, text }) => svg("text", { class: "end", x: left - 7, y: toY(value) + 4 }, text)),
    svg("text", { class: "title", x: (left + right) / 2, y: height - 5 }, shorten(x.title, right - left)),
    svg(
      "text",
      { class: "title", transform: `translate(11 ${(TOP + bottom) / 2}) rotate(-90)` },
      shorten(y.title, bottom - TOP),
    ),
  );
  return { drawing, toX, toY, left, right, top: TOP, bottom };
}

/** How far a key moves a cursor, as [right, down]; null for other keys. */
export function keyStep(event) {
  const far = Number.MAX_SAFE_INTEGER;
  const steps = {
    ArrowLeft: [-1, 0],
    ArrowRight: [1, 0],
    ArrowUp: [0, -1],
    ArrowDown: [0, 1],
    Home: [-far, 0],
    End: [far, 0],
  };
  if (!steps[event.key] || event.altKey || event.metaKey) return null;
  event.preventDefault();
  return steps[event.key].map((step) => step * (event.shiftKey ? 10 : 1));
}

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** Items are { name, kind, colour }, as a chart's marks are. */
export const legend = (items) =>
  h(
    "ul.legend",
    items.filter((item) => item?.name).map(({ name, kind, colour }) =>
      h("li", h(`i.swatch.${kind}`, { "--colour": colour }), h("span", name)),
    ),
  );
