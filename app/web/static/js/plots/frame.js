// What all plots share: a size that follows the window, two axes, and a read-out.

import { fill, h, svg } from "../dom.js";
import { shorten, textWidth } from "./measure.js";

const TOP = 8;
const RIGHT = 12;
const TITLE = 20;
const STACKED_LEFT = 62;

function onWidth(element, draw) {
  let width = 0;
  const observer = new ResizeObserver(() => {
    if (!element.isConnected) observer.disconnect();
    if (element.clientWidth && element.clientWidth !== width) draw((width = element.clientWidth));
  });
  observer.observe(element);
}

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
  onWidth(element, (width) => fill(surface, draw(width)));

  return {
    element,
    pointer(event) {
      const { left, top } = element.getBoundingClientRect();
      return [event.clientX - left, event.clientY - top];
    },
    /** `rows` are [name, value, colour]. The read-out keeps to the side that has room. */
    readOut([x, y], { title, rows }) {
      const lines = rows
        .filter(Boolean)
        .map(([name, value, colour]) =>
          h("div", colour && h("i.swatch.dots", { "--colour": colour }), h("span", name), h("b", value)),
        );
      fill(tip, h("strong", title), lines);
      const left = x + 14 + tip.offsetWidth < element.clientWidth ? x + 14 : Math.max(0, x - 14 - tip.offsetWidth);
      const top = Math.max(0, Math.min(y + 12, height - tip.offsetHeight));
      tip.style.translate = `${left}px ${top}px`;
    },
    clear: () => fill(tip),
  };
}

const crisp = (pixel) => Math.round(pixel - 0.5) + 0.5;

/** The ticks whose labels, `size(tick)` long about `at(tick)`, keep clear of each other. */
function apart(ticks, at, size) {
  const kept = [];
  for (const tick of ticks) {
    const last = kept.at(-1);
    if (!last || Math.abs(at(tick) - at(last)) >= (size(tick) + size(last)) / 2) kept.push(tick);
  }
  return kept;
}

/** A horizontal axis, whose ticks may have a second line, `under`. `draw(y)` gives its elements. */
function horizontal(axis, left, width) {
  const right = width - RIGHT;
  const toX = (value) => left + axis.position(value) * (right - left);
  const breadth = ({ text, under }) => Math.max(textWidth(text), textWidth(under ?? ""));
  const centre = (tick) => clamp(toX(tick.value), breadth(tick) / 2, width - breadth(tick) / 2);
  const all = axis.ticks(right - left, true).map((tick) => ({ ...tick, text: shorten(tick.text, tick.width ?? 200) }));
  const slanted = all[0]?.slanted;
  const ticks = slanted ? all : apart(all, centre, (tick) => breadth(tick) + 5);
  const label = (tick, y) =>
    slanted
      ? svg("text", { class: "end", transform: `translate(${toX(tick.value) + 3} ${y + 13}) rotate(-40)` }, tick.text)
      : [
          svg("text", { x: centre(tick), y: y + 18 }, tick.text),
          tick.under && svg("text", { class: "under", x: centre(tick), y: y + 32 }, tick.under),
        ];
  const pixels = ticks.map(({ value }) => crisp(toX(value)));
  return {
    toX,
    right,
    pixels,
    depth: 24 + (slanted ? 0.66 * Math.max(...ticks.map(breadth)) : ticks.some((tick) => tick.under) ? 14 : 0),
    draw: (y) => [
      svg("path", {
        class: "axis",
        d: `M${left} ${crisp(y + 0.5)}H${right}${pixels.map((x) => `M${x} ${y}v4`).join("")}`,
      }),
      svg(
        "g",
        { class: "ticks" },
        ticks.map((tick) => label(tick, y)),
      ),
    ],
  };
}

/**
 * Lay out two axes. Returns their drawing, the area within, and functions from values to pixels.
 * `stacked` frames line up under each other, and leave their horizontal axis to one `ruler`.
 */
export function frame(width, height, x, y, { grid = true, stacked = false } = {}) {
  const yRoom = stacked ? STACKED_LEFT - 8 : Math.min(130, width * 0.24);
  const yTicks = y
    .ticks(height - TOP - (stacked ? 0 : 44), false)
    .map((tick) => ({ ...tick, text: shorten(tick.text, yRoom) }));
  const left = stacked
    ? STACKED_LEFT
    : TITLE + 10 + Math.ceil(Math.max(16, ...yTicks.map((tick) => textWidth(tick.text))));
  const across = horizontal(x, left, width);
  const { toX, right } = across;
  const bottom = height - (stacked ? 5 : TITLE + across.depth);
  const toY = (value) => bottom - y.position(value) * (bottom - TOP);
  const upright = apart(
    yTicks,
    (tick) => toY(tick.value),
    () => 12,
  );
  const lines = upright.map(({ value }) => `M${left} ${crisp(toY(value))}H${right}`);
  if (stacked) lines.push(...across.pixels.map((pixel) => `M${pixel} ${TOP}V${bottom}`));
  const drawing = svg(
    "svg",
    { width, height, "aria-hidden": true },
    grid && svg("path", { class: "grid", d: lines.join("") }),
    upright.map(({ value, text }) => svg("text", { class: "end upright", x: left - 7, y: toY(value) + 4 }, text)),
    !stacked && [
      across.draw(bottom),
      svg("text", { class: "title", x: (left + right) / 2, y: height - 5 }, shorten(x.title, right - left)),
      svg(
        "text",
        { class: "title", transform: `translate(11 ${(TOP + bottom) / 2}) rotate(-90)` },
        shorten(y.title, bottom - TOP),
      ),
    ],
  );
  return { drawing, toX, toY, left, right, top: TOP, bottom };
}

/** The horizontal axis of stacked frames. */
export function ruler(x) {
  const element = h("div.ruler");
  onWidth(element, (width) => {
    const across = horizontal(x, STACKED_LEFT, width);
    fill(element, svg("svg", { width, height: across.depth + 2, "aria-hidden": true }, across.draw(0)));
  });
  return element;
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
    items
      .filter((item) => item?.name)
      .map(({ name, kind, colour }) => h("li", h(`i.swatch.${kind}`, { "--colour": colour }), h("span", name))),
  );
