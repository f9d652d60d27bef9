// The parts that every view is made of.

import { fill, h, newId, refill, svg } from "./dom.js";
import { coalesced, wasAborted } from "./tasks.js";
import { sentence, words } from "./text.js";

const RING = "M10 2a8 8 0 1 0 0 16a8 8 0 0 0 0-16";
const ICONS = {
  good: `${RING}M6.5 10.2l2.4 2.4l4.6-5`,
  info: `${RING}M10 9.2v4.3M10 6.4v.1`,
  warning: "M10 2.8L18 16.8H2zM10 8v4M10 14.4v.1",
  error: `${RING}M7.3 7.3l5.4 5.4M12.7 7.3l-5.4 5.4`,
  upload: "M10 13V3M6 7l4-4l4 4M3 13v4h14v-4",
  download: "M10 3v10M6 9l4 4l4-4M3 14v3h14v-3",
  list: "M3 5h14M3 10h14M3 15h9",
};

export const icon = (name) =>
  svg("svg", { class: "icon", viewBox: "0 0 20 20", "aria-hidden": true }, svg("path", { d: ICONS[name] }));

/** The service's messages put option names in backticks. */
const prose = (message) =>
  sentence(message)
    .split(/`([a-z_]+)`/)
    .map((part, i) => (i % 2 ? h("code", part) : part));

export const notice = (tone, message, ...actions) =>
  h(`div.notice.${tone}`, { role: tone === "error" ? "alert" : "note" }, icon(tone), h("p", prose(message)), actions);

// These report what was done, and cast no doubt on it.
const REMARKS = [
  "bounds_applied",
  "direction_kept",
  "limits",
  "limits_filled",
  "long_gaps",
  "percentages",
  "sheets_joined",
  "step_assumed",
];
export const isRemark = ({ code }) => REMARKS.includes(code);

/** `offer(warning)` gives the buttons that act on one. */
export function warnings(notices, offer) {
  const shown = notices.map((item) => notice(isRemark(item) ? "info" : "warning", item.message, offer(item)));
  return shown.length > 0 && h("div.notices", shown);
}

export const badge = (status) => h(`span.badge.${status}`, words(status));
export const waiting = (message) => h("div.state", { role: "status" }, h("span.spinner"), h("p.muted", message));

/** Stands where content would be: nothing yet, or something wrong. */
export const state = (symbol, title, message, ...actions) =>
  h(
    `div.state.${symbol}`,
    { role: symbol === "error" ? "alert" : undefined },
    icon(symbol),
    h("h2", title),
    h("p.muted", prose(message)),
    actions.length > 0 && h("div.actions", actions),
  );

export function failure(error, retry) {
  // Anything but a refusal is a fault of the page, and belongs in the console too.
  if (error.status === undefined) reportError(error);
  const titles = { 0: "No connection", 401: "A key is needed", 404: "Not found" };
  const again = h("button", { type: "button", onclick: retry }, error.status === 401 ? "Enter a key" : "Try again");
  const way = error.status === 404 ? h("a.button", { href: "#/jobs" }, "See all jobs") : again;
  return state("error", titles[error.status] ?? "That did not work", error.message, way);
}

export const heading = (title, facts, ...actions) =>
  h(
    "header.heading",
    h(
      "div",
      h("h1", title),
      h(
        "p.facts",
        facts.filter(Boolean).map((fact) => h("span", fact)),
      ),
    ),
    h("div.actions", actions),
  );

export const card = ({ title, about, tools }, ...content) =>
  h(
    "section.card",
    { "aria-label": title },
    h("header", h("div", h("h2", title), about && h("p.muted", about)), tools && h("div.toolbar", tools)),
    content,
  );

export const folded = (title, about, ...content) =>
  h("details.card", h("summary", title, h("span.muted", about)), content);

export const figures = (items) =>
  h(
    "dl.figures",
    items.filter(Boolean).map(([name, value, note]) => h("div", h("dt", name), h("dd", value, h("small", note)))),
  );

export const pairs = (items) =>
  h(
    "dl.pairs",
    items.filter(Boolean).map(([name, value]) => [h("dt", name), h("dd", value)]),
  );

/** A header that starts with ">" heads a column of numbers. */
export function table(headers, rows) {
  const cell = (tag, column) => (headers[column].startsWith?.(">") ? `${tag}.number` : tag);
  const head = headers.map((text, i) => h(cell("th", i), { scope: "col" }, text.replace?.(/^>/, "") ?? text));
  const body = rows.map((row) =>
    h(
      "tr",
      row.map((value, i) => h(cell("td", i), value)),
    ),
  );
  return h("div.scroller", h("table", h("thead", h("tr", head)), h("tbody", body)));
}

export function field(label, control, help) {
  control.id ||= newId();
  if (help) control.setAttribute("aria-describedby", `${control.id}-help`);
  const caption = h("label", { htmlFor: control.id }, label);
  return h("div.field", caption, control, help && h("small", { id: `${control.id}-help` }, help));
}

/** A control's caption, with the name by which warnings and the API know it. */
export const named = (label, name) => [label, " ", h("code", name)];

export const checkbox = (label, properties = {}) =>
  h("label.check", h("input", { type: "checkbox", ...properties }), h("span", label));

export const group = (legend, content, help) =>
  h("fieldset.field", h("legend", legend), h("div.checks", content), help && h("small", help));

/** `choices` are [value, text] pairs; the values keep their type, as `.chosen`. */
export function select(choices, chosen, onChange, id) {
  const element = h(
    "select",
    { id },
    choices.map(([value, text]) => h("option", { value }, text)),
  );
  element.selectedIndex = Math.max(
    0,
    choices.findIndex(([value]) => value === chosen),
  );
  Object.defineProperty(element, "chosen", { get: () => choices[element.selectedIndex][0] });
  element.onchange = () => onChange?.(element.chosen);
  return element;
}

/** A button that is busy while its work lasts, and shows a failure in `messages`. */
export function action(selector, label, messages, work) {
  const button = h(selector, { type: "button" }, label);
  button.onclick = async (event) => {
    event.preventDefault();
    // Disabling it would drop the keyboard's focus.
    if (button.ariaBusy) return;
    button.ariaBusy = "true";
    fill(messages);
    try {
      await work();
    } catch (error) {
      if (!wasAborted(error)) fill(messages, notice("error", error.message));
    } finally {
      button.ariaBusy = null;
    }
  };
  return button;
}

export function copyButton(label, text) {
  const button = h("button", { type: "button", "aria-live": "polite" }, label);
  button.onclick = async () => {
    try {
      await navigator.clipboard.writeText(text());
    } catch {
      // A page served over plain HTTP has no clipboard.
      prompt("Copy this:", text());
      return;
    }
    fill(button, "Copied");
    setTimeout(() => fill(button, label), 1500);
  };
  return button;
}

/** Shows what `render` resolves to. On `.refresh()` the old content stays until the new is there. */
export function panel(render) {
  const element = h("div.panel", waiting("Loading…"));
  element.refresh = coalesced(async () => {
    element.ariaBusy = "true";
    try {
      refill(element, await render());
    } catch (error) {
      if (!wasAborted(error)) fill(element, failure(error, element.refresh));
    }
    element.ariaBusy = null;
  });
  element.refresh();
  return element;
}

/** Resolves to whether the user went ahead. */
export function modal({ title, content, action: label, danger = false }) {
  const dialog = h("dialog", { "aria-label": title });
  const cancel = h("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  const accept = h(danger ? "button.danger" : "button.primary", { value: "yes" }, label);
  fill(dialog, h("form.stack", { method: "dialog" }, h("h2", title), content, h("div.actions", cancel, accept)));
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      dialog.remove();
      resolve(dialog.returnValue === "yes");
    };
  });
}
