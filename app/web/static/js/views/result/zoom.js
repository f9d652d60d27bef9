// The stretch of a mode that is on show, as places in its order.

import { recall, remember } from "../../address.js";
import { h } from "../../dom.js";
import { clamp } from "../../plots/frame.js";

const FEWEST = 8;

/** Has `first` and `last`, its `buttons`, and `show(first, last)`, after which it calls `onChange`. */
export function zoomOver(size, query, onChange) {
  const recalled = query && recall(query, "zoom", [size, size]);
  const [first, last] = recalled && recalled[0] < recalled[1] ? recalled : [0, size - 1];
  const zoom = { first, last, show };
  const span = () => zoom.last - zoom.first;
  const widen = (share) => show(zoom.first - share * span(), zoom.last + share * span());
  const shift = (share) => show(zoom.first + share * span(), zoom.last + share * span());
  const isWhole = () => span() === size - 1;
  const steps = [
    ["‹", "Move back", () => shift(-0.5), () => zoom.first === 0],
    ["›", "Move on", () => shift(0.5), () => zoom.last === size - 1],
    ["+", "Zoom in", () => widen(-0.3), () => span() < FEWEST],
    ["−", "Zoom out", () => widen(0.75), isWhole],
    ["All", "Show all", () => show(0, size - 1), isWhole],
  ];
  zoom.buttons = steps.map(([text, name, onclick]) =>
    h("button.small", { type: "button", title: name, ariaLabel: name, onclick }, text),
  );
  // Disabling a button would drop the keyboard's focus.
  const mark = () => zoom.buttons.forEach((button, i) => (button.ariaDisabled = String(steps[i][3]())));

  function show(from, to) {
    const length = Math.min(Math.max(Math.round(to - from), FEWEST - 1), size - 1);
    zoom.first = clamp(Math.round((from + to - length) / 2), 0, size - 1 - length);
    zoom.last = zoom.first + length;
    remember({ zoom: isWhole() ? null : `${zoom.first},${zoom.last}` });
    mark();
    onChange();
  }

  mark();
  return zoom;
}
