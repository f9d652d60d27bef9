// A job's settings: in plain words, each beside the name by which warnings know it.

import { field, group, named, select } from "../controls.js";
import { h } from "../dom.js";
import { modeChoices, modeNumber, variablesMode } from "../tensor.js";
import { boundsInput, listOf, numberInput, numberOrText, textInput, tick, ticks, variableNames } from "./inputs.js";

const METHODS = [
  ["auto", "Automatic: the most accurate"],
  ["constraint", "Constraint: simple along every mode"],
  ["mixture", "Mixture: simple along some mode"],
  ["as_matrix", "As a matrix: simple along one mode"],
];
const LOSSES = [
  ["squared", "Measurements"],
  ["absolute", "Measurements, some grossly wrong"],
  ["poisson", "Counts"],
  ["bernoulli", "Yes or no, as 1 or 0"],
];
const AUTO = ["auto"];
const INFORMED = ["auto", "constraint"];
const CONVEX = ["constraint", "mixture", "as_matrix"];

/** By section and then by name: the label, the help, and the methods that use it if not all do. */
const SECTIONS = {
  "Which gaps to fill": {
    fill: ["Where to fill", "Inside leaves out forecasts, and series with no data, such as land in a sea grid."],
    max_gap: ["Longest gap to fill", "In steps, or as a duration such as 6h."],
  },
  "What the values are": {
    loss: ["Kind of values", "Grossly wrong ones are set aside, and listed.", INFORMED],
    nonnegative: ["Sign", "This also holds for the components.", INFORMED],
    standardize: ["Mode with mixed units", "Its slices then count alike, whatever their size.", INFORMED],
    bounds: ["Possible values", "Fills and intervals keep within them.", AUTO],
    angles: ["Directions in degrees", "For these, 359 lies next to 1.", AUTO],
  },
  "Order and cycles": {
    smooth: ["Neighbours are alike along", "Such as time or wavelength. Automatic finds these itself.", INFORMED],
    periods: ["Cycles", "Such as 1d, 1w; or in steps; or none.", AUTO],
  },
  Components: {
    parafac_components: ["How many", "The patterns behind the data. 0 skips them."],
    split_half: ["Test them on halves of", "The mode of the samples. The test then chooses how many."],
    scatter: ["Cut out scatter", "For fluorescence: auto, or half-widths in nm such as 15, 20, 10, 0."],
  },
  "How to solve": {
    method: ["Approach", "The last three are convex: quicker and certified, but they need more data."],
    mode: ["Mode to unfold", "The one whose slices are made of few patterns.", ["as_matrix"]],
    holdout: ["Trust", "Hides a tenth of the cells and solves once more.", CONVEX],
    lambda: ["Noise level", "0 keeps every observation exactly; more gives a simpler answer.", CONVEX],
    time_limit_seconds: ["Time limit", "Stop then, with the best answer so far."],
    max_iterations: ["Most steps", "Of one solve."],
  },
};
const PARTS = Object.assign({}, ...Object.values(SECTIONS));

export const hasControl = (name) => Object.hasOwn(PARTS, name);

/** By name: the control, and how to read it if that is more than its `.chosen`. */
function controlsFor(tensor, earlier, onMethod) {
  const given = earlier?.settings ?? {};
  const modes = modeChoices(tensor);
  const modeList = (name, ...others) => select([...others, ...modes], modeNumber(tensor, given[name]) ?? given[name]);
  const names = variableNames(tensor.dims[variablesMode(tensor, earlier)]);
  const angles = (given.angles ?? []).map((name) => (names.includes(String(name)) ? String(name) : names[name]));
  const smooth = (given.smooth ?? []).map((mode) => modeNumber(tensor, mode));
  return {
    fill: [
      select(
        [
          ["all", "All gaps"],
          ["inside", "Only inside each series"],
        ],
        given.fill,
      ),
    ],
    max_gap: [textInput(given.max_gap, "Any", numberOrText)],
    loss: [select(LOSSES, given.loss)],
    bounds: [boundsInput(given.bounds, names)],
    nonnegative: [tick("Values cannot be negative", given.nonnegative)],
    standardize: [modeList("standardize", [undefined, "Find out"], [false, "None"])],
    angles: names.length > 0 && [
      ticks(
        names.map((name) => [name, name]),
        angles,
      ),
    ],
    smooth: [ticks(modes, smooth), (chosen) => (chosen.length || given.smooth?.length === 0 ? chosen : undefined)],
    periods: [textInput(given.periods, "Find out", (text) => (text === "none" ? [] : listOf(text)))],
    parafac_components: [numberInput(given.parafac_components, { step: 1, max: 50, placeholder: "Find out" })],
    split_half: [modeList("split_half", [undefined, "No test"])],
    scatter: [textInput(given.scatter, "No", (text) => (text === "auto" ? text : listOf(text)))],
    method: [select(METHODS, given.method, onMethod)],
    mode: [modeList("mode")],
    holdout: [
      tick("Estimate the error", !CONVEX.includes(given.method) || given.holdout > 0),
      (chosen) => (chosen ? given.holdout || 0.1 : undefined),
    ],
    lambda: [numberInput(given.lambda, { placeholder: "Default" })],
    time_limit_seconds: [numberInput(given.time_limit_seconds, { min: 0.1, placeholder: "None" })],
    max_iterations: [numberInput(given.max_iterations, { step: 1, min: 1, placeholder: "2000" })],
  };
}

/**
 * It starts from the settings of an `earlier` job, if any. The element's `.read()` gives those that
 * the method uses, and `.point(name)` leads the eye to one.
 */
export function settingsForm(tensor, earlier) {
  const controls = controlsFor(tensor, earlier, showRelevant);
  const method = () => controls.method[0].chosen;
  const parts = Object.entries(PARTS)
    .filter(([name]) => controls[name])
    .map(([name, [label, help, methods]]) => {
      const [control, convert = (value) => value] = controls[name];
      const element = (control.matches("input, select") ? field : group)(named(label, name), control, help);
      return { name, element, methods, read: () => convert(control.chosen) };
    });
  const sections = Object.entries(SECTIONS).map(([title, own]) =>
    h(
      "div.section",
      h("h3", title),
      h(
        "div.fields",
        parts.filter(({ name }) => name in own).map(({ element }) => element),
      ),
    ),
  );

  function showRelevant() {
    for (const { element, methods } of parts) element.hidden = methods ? !methods.includes(method()) : false;
  }

  showRelevant();
  return Object.assign(h("form.stack", { onsubmit: (event) => event.preventDefault() }, sections), {
    // Settings that have no control, such as the seed, last as long as the method does.
    read: () => ({
      ...(earlier?.settings.method === method() && earlier.settings),
      ...Object.fromEntries(parts.filter(({ element }) => !element.hidden).map(({ name, read }) => [name, read()])),
    }),
    point(name) {
      const { element } = parts.find((part) => part.name === name) ?? {};
      element?.classList.add("pointed");
      element?.querySelector("input, select").focus({ preventScroll: true });
      (element ?? sections[0]).scrollIntoView({ block: "center" });
    },
  });
}
