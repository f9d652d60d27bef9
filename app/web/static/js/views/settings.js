// A job's settings, in plain words.

import { checkbox, field, group, select } from "../controls.js";
import { h } from "../dom.js";
import { modeChoices } from "../tensor.js";

const METHODS = [
  ["auto", "Automatic: the most accurate"],
  ["constraint", "Constraint: simple along every mode"],
  ["mixture", "Mixture: simple along some mode"],
  ["as_matrix", "As a matrix: simple along one mode"],
];

function numberInput(properties) {
  const input = h("input", { type: "number", step: "any", min: 0, ...properties });
  Object.defineProperty(input, "chosen", { get: () => (input.value === "" ? undefined : input.valueAsNumber) });
  return input;
}

/** The element's `.read()` gives the settings that were chosen, and that the method uses. */
export function settingsForm(tensor) {
  const modes = modeChoices(tensor);
  const method = select(METHODS, "auto", showRelevant);
  const mode = select(modes, 0);
  const robust = checkbox("Some values are grossly wrong");
  const nonnegative = checkbox("Values cannot be negative");
  const ordered = modes.map(([, name]) => checkbox(name));
  const units = select([[undefined, "Find out"], [false, "None"], ...modes], undefined);
  const holdout = checkbox("Estimate the error", { checked: true });
  const components = numberInput({ step: 1, max: 50, placeholder: "Find out" });
  const noise = numberInput({ placeholder: "Default" });
  const seconds = numberInput({ min: 0.1, placeholder: "None" });
  const smooth = () => modes.map(([number]) => number).filter((number) => ordered[number].control.checked);

  const convex = ["constraint", "mixture", "as_matrix"];
  const informed = ["auto", "constraint"];
  // Each is an element, what it sets, and the methods that use it if not all do.
  const parts = [
    [
      field("Method", method, "The last three are convex: quicker and certified, but they need more data."),
      () => ({ method: method.chosen }),
    ],
    [field("Mode to unfold", mode, "The one whose slices are made of few patterns."), () => ({ mode: mode.chosen }), ["as_matrix"]],
    [
      group("What you know", [robust, nonnegative], "Wrong values are then set aside, and listed."),
      () => ({ loss: robust.control.checked ? "absolute" : "squared", nonnegative: nonnegative.control.checked }),
      informed,
    ],
    [
      group("Neighbours are alike along", ordered, "Such as time or wavelength. This also fills slices with no data."),
      () => ({ smooth: smooth().length ? smooth() : undefined }),
      informed,
    ],
    [
      field("Mode with mixed units", units, "Such as an indicator with head counts beside growth rates."),
      () => ({ standardize: units.chosen }),
      informed,
    ],
    [
      group("Trust", holdout, "Hides a tenth of the cells and solves once more."),
      () => ({ holdout: holdout.control.checked ? 0.1 : undefined }),
      convex,
    ],
    [
      field("Noise level (lambda)", noise, "0 keeps every observation exactly; more gives a simpler answer."),
      () => ({ lambda: noise.chosen }),
      convex,
    ],
    [
      field("PARAFAC components", components, "The number of underlying patterns. It can be changed afterwards."),
      () => ({ parafac_components: components.chosen }),
    ],
    [
      field("Time limit in seconds", seconds, "Stop then, with the best answer so far."),
      () => ({ time_limit_seconds: seconds.chosen }),
    ],
  ];

  function showRelevant() {
    for (const [element, , methods] of parts) element.hidden = methods ? !methods.includes(method.chosen) : false;
  }

  showRelevant();
  const form = h("form.fields", { onsubmit: (event) => event.preventDefault() }, parts.map(([element]) => element));
  form.read = () => Object.assign({}, ...parts.filter(([element]) => !element.hidden).map(([, read]) => read()));
  return form;
}
