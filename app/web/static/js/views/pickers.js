// Controls that choose a place in a tensor.

import { field, select } from "../controls.js";
import { fill, h } from "../dom.js";
import { labelOf, modeChoices, range } from "../tensor.js";

const LONGEST_LIST = 2000;

/** Two different modes, as `.modes`. Choosing the other one's mode swaps them. */
export function planePicker(tensor, modes, onChange) {
  const lists = [0, 1].map((side) =>
    select(modeChoices(tensor), modes[side], (mode) => {
      if (mode === modes[1 - side]) lists[1 - side].selectedIndex = modes[1 - side] = modes[side];
      modes[side] = mode;
      onChange();
    }),
  );
  return { modes, fields: [field("Rows", lists[0]), field("Columns", lists[1])] };
}

/** A slider over a mode's indices, beside a list of its labels. `.show(index)` moves both. */
export function indexPicker(dim, size, onChange) {
  const slider = h("input", { type: "range", min: 0, max: size - 1, oninput: () => onChange(slider.valueAsNumber) });
  const listed = size <= LONGEST_LIST;
  const label = listed ? select(range(size).map((i) => [i, labelOf(dim, i)]), 0, onChange) : h("output");
  label.ariaLabel = `${dim.name}, by label`;
  const element = field(dim.name, slider);
  element.classList.add("slider");
  element.append(label);
  element.show = (index) => {
    slider.value = index;
    slider.ariaValueText = labelOf(dim, index);
    if (listed) label.selectedIndex = index;
    else fill(label, labelOf(dim, index));
  };
  return element;
}
