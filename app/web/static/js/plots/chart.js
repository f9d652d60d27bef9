// Lines, dots, bands and bars on two axes.

import { svg } from "../dom.js";
import { clamp, figure, frame, keyStep } from "./frame.js";

const round = (pixel) => Math.round(pixel * 10) / 10;

/** The stretches of places at which every list has a finite value. */
function runs(...lists) {
  const found = [[]];
  lists[0].forEach((_, i) => {
    if (lists.every((list) => Number.isFinite(list[i]))) found.at(-1).push(i);
    else found.push([]);
  });
  return found.filter((run) => run.length);
}

function circles({ x, y, radius = 3 }) {
  const arcs = `a${radius} ${radius} 0 1 0 ${2 * radius} 0a${radius} ${radius} 0 1 0 ${-2 * radius} 0`;
  return runs(x, y).flat().map((i) => `M${x[i] - radius} ${y[i]}${arcs}`);
}

// "h0" makes a lone point visible, as a round cap.
const polyline = ({ x, y }) => runs(x, y).map((run) => `M${run.map((i) => `${x[i]} ${y[i]}`).join("L")}h0`);

// Each turns a mark, in pixels, into path data.
const SHAPES = {
  line: polyline,
  dashed: polyline,
  dots: circles,
  rings: circles,
  cloud: circles,
  band: ({ x, y, upper }) =>
    runs(x, y, upper).map((run) => {
      const outline = [...run.map((i) => `${x[i]} ${y[i]}`), ...run.map((i) => `${x[i]} ${upper[i]}`).reverse()];
      return `M${outline.join("L")}z`;
    }),
  whiskers: ({ x, y, upper }) => runs(x, y, upper).flat().map((i) => `M${x[i]} ${y[i]}V${upper[i]}`),
  bars({ x, y, slot: [place, slots] }, area) {
    const width = Math.min(18, (0.78 * (area.right - area.left)) / x.length / slots);
    const offset = (place - slots / 2) * width;
    const drawn = width > 4 ? width - 1 : width;
    return runs(x, y).flat().map((i) => `M${x[i] + offset} ${area.toY(0)}V${y[i]}h${drawn}V${area.toY(0)}z`);
  },
};

function drawMark(mark, area) {
  const pixels = (values, convert) => values?.map((value) => (value == null ? NaN : round(convert(value))));
  const placed = { ...mark, x: pixels(mark.x, area.toX), y: pixels(mark.y, area.toY), upper: pixels(mark.upper, area.toY) };
  const shapes = SHAPES[mark.kind](placed, area);
  // A cloud's dots are separate paths, so that they darken where they overlap.
  const paths = mark.kind === "cloud" ? shapes : [shapes.join("")];
  const attributes = { class: `mark ${mark.kind}`, "--colour": mark.colour };
  return svg("g", attributes, paths.map((d) => svg("path", { d })));
}

/**
 * `marks` are { kind, colour, x, y }, where null is a break; a band or whiskers run from `y` to `upper`.
 * The cursor visits `stops`, { x } or { x, y }, and `describe(i)` words the read-out of each.
 */
export function chart({ label, id, height = 240, x, y, marks, stops, describe }) {
  const cursor = svg("path", { class: "cursor" });
  let area;
  let current = -1;
  const view = figure({ label, id, height }, (width) => {
    area = frame(width, height, x, y);
    area.drawing.append(...marks.filter(Boolean).map((mark) => drawMark(mark, area)), cursor);
    return area.drawing;
  });

  function visit(stop, pointerY = area.top) {
    current = stop;
    const at = [area.toX(stops.x[stop]), stops.y ? area.toY(stops.y[stop]) : pointerY];
    const ring = () => circles({ x: [at[0]], y: [at[1]], radius: 6 })[0] ?? "";
    cursor.setAttribute("d", stops.y ? ring() : `M${at[0]} ${area.top}V${area.bottom}`);
    view.readOut(at, describe(stop));
  }

  function leave() {
    cursor.removeAttribute("d");
    view.clear();
  }

  if (!stops.x.length) return view.element;
  return Object.assign(view.element, {
    onpointerleave: leave,
    onblur: leave,
    onpointermove(event) {
      if (!area) return;
      const [px, py] = view.pointer(event);
      const distances = stops.x.map((value, i) => Math.hypot(area.toX(value) - px, stops.y ? area.toY(stops.y[i]) - py : 0));
      visit(distances.reduce((best, distance, i) => (distance < distances[best] ? i : best), 0), py);
    },
    onkeydown(event) {
      const step = keyStep(event);
      if (step && area) visit(clamp(current + step[0] + step[1], 0, stops.x.length - 1));
      if (event.key === "Escape") leave();
    },
  });
}
