// Controls for settings. Each starts from a given value, and has the present one as `.chosen`.

import { checkbox, select } from "../controls.js";
import { h } from "../dom.js";
import { labelOf, range } from "../tensor.js";

const MOST_VARIABLES = 2000;

const reading = (element, get) => Object.defineProperty(element, "chosen", { get });

export function numberInput(given, properties) {
  const value = typeof given === "number" ? given : "";
  const input = h("input", { type: "number", step: "any", min: 0, value, ...properties });
  return reading(input, () => (input.value === "" ? undefined : input.valueAsNumber));
}

export function tick(label, checked) {
  const element = checkbox(label, { checked });
  return reading(element, () => element.control.checked);
}

/** `choices` are [value, text] pairs. */
export function ticks(choices, given) {
  const boxes = choices.map(([value, text]) => tick(text, given.includes(value)));
  return reading(h("div.checks.long", boxes), () => choices.filter((_, i) => boxes[i].chosen).map(([value]) => value));
}

/** `parse` makes a value of a text. One that is left as it was keeps its value, whatever its form. */
export function textInput(given, placeholder, parse) {
  const shown =
    given == null
      ? ""
      : Array.isArray(given)
        ? given.join(", ") || "none"
        : typeof given === "object"
          ? JSON.stringify(given)
          : String(given);
  const input = h("input", { type: "text", value: shown, placeholder, spellcheck: false });
  return reading(input, () =>
    input.value === shown ? given : input.value.trim() ? parse(input.value.trim()) : undefined,
  );
}

/** A number, or else the text, such as a duration, for the service to judge. */
export const numberOrText = (text) => (Number.isFinite(Number(text)) ? Number(text) : text);
export const listOf = (text) =>
  text
    .split(",")
    .map((item) => item.trim())
    .filter(Boolean)
    .map(numberOrText);

/** What settings call the slices of a mode, if it is one whose slices can all be listed. */
export const variableNames = (dim) =>
  dim && dim.size <= MOST_VARIABLES ? range(dim.size).map((i) => labelOf(dim, i)) : [];

function rangeInput(name, given) {
  const ends = ["Low", "High"].map((end, i) =>
    numberInput(given?.[i], { min: "", placeholder: end, ariaLabel: `${end} bound for ${name}` }),
  );
  return reading(h("div.range", h("span", name), ends), () => ends.map((end) => end.chosen ?? null));
}

export function boundsInput(given, names) {
  const common = rangeInput("all values", Array.isArray(given) ? given : null);
  const own = names.map((name) => rangeInput(name, Array.isArray(given) ? null : given?.[name]));
  const lists = { common: h("div.long", common), own: h("div.long", own) };
  const kinds = [
    ["found", "As the data show"],
    ["none", "None"],
    ["common", "The same for all"],
    ...(names.length ? [["own", "By variable"]] : []),
  ];
  const showChosen = () => Object.entries(lists).forEach(([name, list]) => (list.hidden = name !== kind.chosen));
  const kind = select(
    kinds,
    given == null ? "found" : given === false ? "none" : Array.isArray(given) ? "common" : "own",
    showChosen,
  );
  kind.ariaLabel = "Kind of bounds";
  showChosen();
  return reading(h("div.field", kind, lists.common, lists.own), () => {
    const bounded = own
      .map((input, i) => [names[i], input.chosen])
      .filter(([, ends]) => ends.some((end) => end !== null));
    return { none: false, common: common.chosen, own: Object.fromEntries(bounded) }[kind.chosen];
  });
}
