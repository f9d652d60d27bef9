// Colour scales. Lightness changes one way along each, or from its middle, so that they can be read without hue.

import { fill, h } from "../dom.js";
import { range } from "../tensor.js";

/** Nine evenly spaced points of viridis (van der Walt and Smith, CC0). */
export const VALUES = ramp(["440154", "472d7b", "3b528b", "2c728e", "21918c", "28ae80", "5ec962", "addc30", "fde725"]);
export const SHARES = ramp(["fdf0d5", "9cc3dd", "4a88c7", "1c4587"]);
export const SIGNED = ramp(["1c4587", "6fa3d6", "fbfbf8", "eb9260", "9c2a0a"]);

/** The style sheet's eight series colours, in turn. */
export const seriesColour = (index) => `var(--series-${index % 8})`;

function ramp(stops) {
  const channels = stops.map((hex) => hex.match(/../g).map((pair) => parseInt(pair, 16)));
  return range(256).map((level) => {
    const place = (level / 255) * (stops.length - 1);
    const below = Math.min(Math.floor(place), stops.length - 2);
    return channels[below].map((low, c) => Math.round(low + (channels[below + 1][c] - low) * (place - below)));
  });
}

/** A canvas with one pixel a cell; a null level stays transparent. */
export function paint(levels, colours) {
  const [height, width] = [levels.length, levels[0].length];
  const image = new ImageData(width, height);
  levels.flat().forEach((level, cell) => {
    if (level == null) return;
    image.data.set(colours[level > 0 ? Math.min(255, Math.round(level * 255)) : 0], 4 * cell);
    image.data[4 * cell + 3] = 255;
  });
  const canvas = h("canvas", { width, height });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

export function colourBar(axis, colours) {
  const ticks = axis.ticks(260, true).map(({ value, text }) => h("span", { "--at": axis.position(value) }, text));
  const strip = paint([range(256).map((level) => level / 255)], colours);
  return h("div.colour-bar", h("span", axis.title), fill(h("div"), strip, ticks));
}
