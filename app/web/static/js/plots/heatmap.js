// A grid of coloured cells between labelled axes.

import { svg } from "../dom.js";
import { growsUpward, labelOf, range } from "../tensor.js";
import { bandAxis } from "./axes.js";
import { paint } from "./colours.js";
import { clamp, figure, frame, keyStep } from "./frame.js";

// About what the axes take, and the width of a plot that shares its row with another.
const MARGIN = 56;
const USUAL_WIDTH = 470;

/** The places among `indices`, by position along the mode. */
function byPosition(dim, indices) {
  const places = range(indices.length);
  return dim.ordered && dim.positions
    ? places.sort((a, b) => dim.positions[indices[a]] - dim.positions[indices[b]])
    : places;
}

/**
 * `dims` and `indices` are for the rows and the columns; `levels` run from 0 to 1, with null for a gap.
 * A cell is [row, column]. `describe(cell)` gives the read-out's rows; a click or Enter calls `onPick(cell)`.
 * The element's `.outline([row, column])` marks a cell, or a whole line where one of them is null.
 * An `aspect`, height over width, keeps a map's shape.
 */
export function heatmap({ label, id, dims, indices, levels, colours, describe, onPick, name, aspect, height }) {
  const [rows, columns] = indices.map((side) => side.length);
  height ??= clamp((aspect ? aspect * USUAL_WIDTH : rows * 22) + MARGIN, 150, aspect ? 420 : 340);
  const upward = growsUpward(dims[0]);
  const rising = dims.map((dim, side) => byPosition(dim, indices[side]));
  // From the top left. Within this function, a cell is a place on the screen.
  const shown = [upward ? rising[0].toReversed() : rising[0], rising[1]];
  const given = (cell) => cell.map((place, side) => shown[side][place]);
  const canvas = paint(
    shown[0].map((row) => shown[1].map((column) => levels[row][column])),
    colours,
  );
  const [cursor, outline] = ["cursor", "outline"].map((kind) => svg("path", { class: `cell-${kind}` }));
  name ??= (side, place) => labelOf(dims[side], indices[side][place]);
  let area;
  let current = [0, 0];
  let outlined = null;

  const view = figure({ label, id, height }, (width) => {
    const axis = (side, options) =>
      bandAxis(
        dims[side],
        rising[side].map((place) => indices[side][place]),
        options,
      );
    const used = aspect ? clamp((height - MARGIN) / aspect + MARGIN, Math.min(width, 200), width) : width;
    area = frame(used, height, axis(1), axis(0, { reversed: !upward }), { grid: false });
    const box = { left: area.left, top: area.top, width: area.right - area.left, height: area.bottom - area.top };
    for (const [side, pixels] of Object.entries(box)) canvas.style[side] = `${pixels}px`;
    area.drawing.append(outline, cursor);
    outline.setAttribute("d", outlined ? rectangle(outlined) : "");
    return [canvas, area.drawing];
  });

  const toY = (row) => area.top + ((row + 0.5) / rows) * (area.bottom - area.top);

  function rectangle([row, column]) {
    const [x0, x1] = (column === null ? [0, columns] : [column, column + 1]).map((edge) => area.toX(edge - 0.5));
    const [y0, y1] = (row === null ? [0, rows] : [row, row + 1]).map((edge) => toY(edge - 0.5));
    return `M${x0} ${y0}H${x1}V${y1}H${x0}z`;
  }

  function visit(cell) {
    current = cell;
    cursor.setAttribute("d", rectangle(cell));
    const title = given(cell)
      .map((place, side) => `${dims[side].name} ${name(side, place)}`)
      .join(" · ");
    view.readOut([area.toX(cell[1]), toY(cell[0])], { title, rows: describe(given(cell)) });
  }

  function leave() {
    cursor.removeAttribute("d");
    view.clear();
  }

  function cellUnder(event) {
    if (!area) return null;
    const [x, y] = view.pointer(event);
    const shares = [(y - area.top) / (area.bottom - area.top), (x - area.left) / (area.right - area.left)];
    if (shares.some((share) => share < 0 || share >= 1)) return null;
    return [Math.floor(shares[0] * rows), Math.floor(shares[1] * columns)];
  }

  view.element.classList.toggle("pickable", Boolean(onPick));
  return Object.assign(view.element, {
    onpointerleave: leave,
    onblur: leave,
    onpointermove(event) {
      const cell = cellUnder(event);
      if (cell) visit(cell);
      else leave();
    },
    onclick(event) {
      const cell = cellUnder(event);
      if (cell) onPick?.(given(cell));
    },
    onkeydown(event) {
      const step = keyStep(event);
      if (step && area) visit([clamp(current[0] + step[1], 0, rows - 1), clamp(current[1] + step[0], 0, columns - 1)]);
      if (event.key === "Enter") onPick?.(given(current));
      if (event.key === "Escape") leave();
    },
    outline(cell) {
      outlined = cell?.map((place, side) => (place === null ? null : shown[side].indexOf(place)));
      if (area) outline.setAttribute("d", outlined ? rectangle(outlined) : "");
    },
  });
}
