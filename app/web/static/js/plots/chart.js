// Lines, dots, bands and bars on two axes.

import { svg } from "../dom.js";
import { clamp, figure, frame, keyStep } from "./frame.js";
import { shorten, textWidth } from "./measure.js";

const LEAST_DRAG = 6;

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
  return runs(x, y)
    .flat()
    .map((i) => `M${x[i] - radius} ${y[i]}${arcs}`);
}

// "h0" makes a lone point visible, as a round cap.
const polyline = ({ x, y }) => runs(x, y).map((run) => `M${run.map((i) => `${x[i]} ${y[i]}`).join("L")}h0`);

const band = ({ x, y, upper }) =>
  runs(x, y, upper).map((run) => {
    const outline = [...run.map((i) => `${x[i]} ${y[i]}`), ...run.map((i) => `${x[i]} ${upper[i]}`).reverse()];
    return `M${outline.join("L")}z`;
  });

// Each turns a mark, in pixels, into path data.
const SHAPES = {
  line: polyline,
  trace: polyline,
  dashed: polyline,
  dotted: polyline,
  dots: circles,
  rings: circles,
  cloud: circles,
  band,
  envelope: band,
  whiskers: ({ x, y, upper }) =>
    runs(x, y, upper)
      .flat()
      .map((i) => `M${x[i]} ${y[i]}V${upper[i]}`),
  bars({ x, y, slot: [place, slots] }, area) {
    const width = Math.min(18, (0.78 * (area.right - area.left)) / x.length / slots);
    const offset = (place - slots / 2) * width;
    const drawn = width > 4 ? width - 1 : width;
    return runs(x, y)
      .flat()
      .map((i) => `M${x[i] + offset} ${area.toY(0)}V${y[i]}h${drawn}V${area.toY(0)}z`);
  },
};

/** Each stands beside its point, on the side that has room, unless an earlier one is in the way. */
function drawNames({ x, y, texts }, area) {
  const taken = [];
  return runs(x, y)
    .flat()
    .map((i) => {
      const text = shorten(texts[i], 140);
      const width = textWidth(text);
      const left = x[i] + 8 + width < area.right ? x[i] + 8 : x[i] - 8 - width;
      if (taken.some((box) => Math.abs(box.y - y[i]) < 12 && left < box.right && left + width > box.left)) return null;
      taken.push({ left, right: left + width, y: y[i] });
      return svg("text", { class: "name", x: left + width / 2, y: y[i] + 4 }, text);
    });
}

function drawMark(mark, area) {
  const pixels = (values, convert) => values?.map((value) => (value == null ? NaN : round(convert(value))));
  const placed = {
    ...mark,
    x: pixels(mark.x, area.toX),
    y: pixels(mark.y, area.toY),
    upper: pixels(mark.upper, area.toY),
  };
  if (mark.kind === "names") return svg("g", {}, drawNames(placed, area));
  const shapes = SHAPES[mark.kind](placed, area);
  // A cloud's dots are separate paths, so that they darken where they overlap.
  const paths = mark.kind === "cloud" ? shapes : [shapes.join("")];
  const attributes = { class: `mark ${mark.kind}`, "--colour": mark.colour };
  return svg(
    "g",
    attributes,
    paths.map((d) => svg("path", { d })),
  );
}

/**
 * `marks` are { kind, colour, x, y }, where null is a break; a band or whiskers run from `y` to `upper`.
 * The cursor visits `stops`, { x } or { x, y }, and `describe(i)` words the read-out of each.
 * A click or Enter calls `onPick(i)`, and a drag calls `onRange(first, last)`.
 */
export function chart({ label, id, height = 240, stacked, x, y, marks, stops, describe, onPick, onRange }) {
  const [cursor, selection] = ["cursor", "selection"].map((name) => svg("path", { class: name }));
  let area;
  let current = -1;
  let grabbed = null;
  const view = figure({ label, id, height }, (width) => {
    area = frame(width, height, x, y, { stacked });
    area.drawing.append(...marks.filter(Boolean).map((mark) => drawMark(mark, area)), selection, cursor);
    return area.drawing;
  });

  function nearest([px, py]) {
    let [best, least] = [0, Infinity];
    stops.x.forEach((value, i) => {
      const distance = (area.toX(value) - px) ** 2 + (stops.y ? (area.toY(stops.y[i]) - py) ** 2 : 0);
      if (distance < least) [best, least] = [i, distance];
    });
    return best;
  }

  function visit(stop, pointerY = area.top) {
    current = stop;
    const at = [area.toX(stops.x[stop]), stops.y ? area.toY(stops.y[stop]) : pointerY];
    const ring = () => circles({ x: [at[0]], y: [at[1]], radius: 6 })[0] ?? "";
    cursor.setAttribute("d", stops.y ? ring() : `M${at[0]} ${area.top}V${area.bottom}`);
    view.readOut(at, describe(stop));
  }

  function leave() {
    grabbed = null;
    for (const path of [cursor, selection]) path.removeAttribute("d");
    view.clear();
  }

  if (!stops.x.length) return view.element;
  view.element.classList.toggle("pickable", Boolean(onPick ?? onRange));
  return Object.assign(view.element, {
    onpointerleave: leave,
    onpointercancel: leave,
    onblur: leave,
    onpointerdown(event) {
      if (!onRange || !area || event.button) return;
      grabbed = view.pointer(event);
      view.element.setPointerCapture(event.pointerId);
    },
    onpointermove(event) {
      if (!area) return;
      const at = view.pointer(event);
      visit(nearest(at), at[1]);
      if (grabbed)
        selection.setAttribute(
          "d",
          `M${grabbed[0]} ${area.top}H${clamp(at[0], area.left, area.right)}V${area.bottom}H${grabbed[0]}z`,
        );
    },
    onpointerup(event) {
      if (!grabbed) return;
      const ends = [grabbed, view.pointer(event)].sort((a, b) => a[0] - b[0]);
      leave();
      if (ends[1][0] - ends[0][0] >= LEAST_DRAG) onRange(...ends.map(nearest));
    },
    onclick: (event) => area && onPick?.(nearest(view.pointer(event))),
    onkeydown(event) {
      const step = keyStep(event);
      if (step && area) visit(clamp(current + step[0] + step[1], 0, stops.x.length - 1));
      if (event.key === "Enter" && current >= 0) onPick?.(current);
      if (event.key === "Escape") leave();
    },
  });
}
