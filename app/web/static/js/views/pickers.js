// Controls that choose a place in a tensor.

import { field, select } from "../controls.js";
import { h } from "../dom.js";
import { labelOf, modeChoices, range } from "../tensor.js";

const LONGEST_LIST = 2000;

/** Changes the two modes of `place.plane`, among `place.modes`. Choosing the other one's mode swaps them. */
export function planePicker(tensor, place) {
  const { plane } = place;
  const lists = [0, 1].map((side) =>
    select(modeChoices(tensor, place.modes), plane[side], (mode) => {
      if (mode === plane[1 - side]) plane[1 - side] = plane[side];
      plane[side] = mode;
      place.moved();
    }),
  );
  place.watch(() => lists.forEach((list, side) => (list.value = plane[side])));
  return [field("Rows", lists[0]), field("Columns", lists[1])];
}

/** A slider over a mode's indices, beside its labels to choose from or to type. `.show(index)` moves both. */
export function indexPicker(dim, onChange) {
  const { size } = dim;
  const slider = h("input", { type: "range", min: 0, max: size - 1, oninput: () => onChange(slider.valueAsNumber) });
  const listed = size <= LONGEST_LIST;
  const label = listed
    ? select(
        range(size).map((i) => [i, labelOf(dim, i)]),
        0,
        onChange,
      )
    : h("input", { type: "text", onchange: () => find(label.value.trim()) });
  label.ariaLabel = `${dim.name}, by label`;
  const element = field(dim.name, slider);
  element.classList.add("slider");
  element.append(label);
  element.show = (index) => {
    slider.value = index;
    slider.ariaValueText = labelOf(dim, index);
    if (listed) label.selectedIndex = index;
    else label.value = labelOf(dim, index);
    label.setCustomValidity("");
  };
  function find(text) {
    const index = dim.labels
      ? dim.labels.findIndex((known) => String(known) === text)
      : /^\d+$/.test(text)
        ? Number(text)
        : -1;
    label.setCustomValidity(index >= 0 && index < size ? "" : "The mode has no such label.");
    if (label.reportValidity()) onChange(index);
  }
  return element;
}
