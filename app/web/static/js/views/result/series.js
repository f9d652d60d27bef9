// Series under each other, each on its own scale: observations, fills and their interval.

import { recall, remember } from "../../address.js";
import { post } from "../../api.js";
import { card, field, panel, select } from "../../controls.js";
import { fill, h } from "../../dom.js";
import { extent, linearAxis, modeAxis } from "../../plots/axes.js";
import { chart } from "../../plots/chart.js";
import { legend, ruler } from "../../plots/frame.js";
import { traceKeys, traceMarks } from "../../plots/trace.js";
import { settled } from "../../tasks.js";
import { inOrder, labelOf, modeChoices, range, sliceName, spaced, valueName } from "../../tensor.js";
import { cellValue, compact, count, counted } from "../../text.js";
import { zoomOver } from "./zoom.js";

const ROWS = 12;
const MOST_PAGES = 2000;
// A series up to this long is fetched once. A longer one is thinned, and fetched again at each zoom.
const MOST_CELLS = 50_000;

/** The first and the last place of the longest run of gaps. */
function longestGap(filled) {
  let [best, start] = [[0, -1], 0];
  filled.forEach((gap, i) => {
    if (!gap) start = i + 1;
    else if (i - start > best[1] - best[0]) best = [start, i];
  });
  return best;
}

function readOut({ values, filled, lower, upper }, i) {
  if (values[i] === null) return [["Left empty", ""]];
  if (!filled[i]) return [["Observed", cellValue(values[i])]];
  return [
    ["Filled", cellValue(values[i])],
    lower && ["90% interval", `${cellValue(lower[i])} to ${cellValue(upper[i])}`],
  ];
}

function gapFacts({ values, filled }) {
  const gaps = filled.filter(Boolean).length;
  const empty = values.filter((value) => value === null).length;
  return gaps
    ? [gaps > empty && `${count(gaps - empty)} filled`, empty > 0 && `${count(empty)} left empty`]
    : ["no gaps"];
}

/** One series through `cell`. `view()` says what is on show; call the element's `.refresh()` when that changes. */
function seriesRow({ job, tensor, signal }, { name, id, cell, along, joined, error, height, view, zoom }) {
  const dim = tensor.dims[along];
  const thinned = dim.size > MOST_CELLS;
  const fetchAt = (indices) =>
    post(job.links.entries, { indices: indices.map((index) => cell.with(along, index)) }, signal);
  let whole;

  async function entriesOn({ places, indices }) {
    if (thinned) return fetchAt(indices);
    whole ??= await fetchAt(range(dim.size).map(inOrder(dim)));
    return Object.fromEntries(
      Object.entries(whole).map(([key, list]) => [key, list?.slice(places[0], places.at(-1) + 1)]),
    );
  }

  function gapButton() {
    const [first, last] = longestGap(whole.filled);
    const margin = Math.max(20, 1.5 * (last - first));
    const onclick = () => zoom.show(first - margin, last + margin);
    return (
      last >= first &&
      dim.size > 3 * margin &&
      h("button.link", { type: "button", id: `${id}-gap`, onclick }, "Longest gap")
    );
  }

  return panel(async () => {
    const shown = view();
    const { places, indices, axis, values: x } = shown;
    const entries = await entriesOn(shown);
    const marks = traceMarks(x, entries, joined).filter(Boolean);
    const facts = [...(thinned ? [] : gapFacts(whole)), error?.gaps > 0 && `error about ${compact(error.rmse, 2)}`];
    return [
      h(
        "header",
        h("h3", name),
        h("span.muted", facts.filter(Boolean).join(" · ")),
        !thinned && dim.ordered && gapButton(),
      ),
      chart({
        label: `${name} along ${dim.name}`,
        id,
        height,
        stacked: true,
        x: axis,
        y: linearAxis(name, extent(marks.flatMap((mark) => [mark.y, mark.upper ?? []])), { pad: 0.07 }),
        marks,
        stops: { x },
        describe: (i) => ({ title: sliceName(dim, indices[i]), rows: readOut(entries, i) }),
        onRange: (first, last) => zoom.show(places[first], places[last]),
      }),
    ];
  });
}

/** `across` is the mode that has a row for each slice, or null for one row. */
export function seriesCard(result, place, across) {
  const { job, tensor, query } = result;
  const { validation } = job.result;
  const rowDim = tensor.dims[across];
  const pages = Math.ceil((rowDim?.size ?? 1) / ROWS);
  let page = recall(query, "page", [pages])?.[0] ?? 0;
  const free = () => [place.along, across].filter((mode) => mode !== null);
  const [keys, buttons, body, foot] = [h("div"), h("div.actions"), h("div.rows"), h("div.foot")];
  const angles = job.settings.angles.map(String);
  // With further modes, a variable's error is that of all its series together.
  const errors = rowDim && tensor.shape.length === 2 && validation?.variables === across ? validation.by_variable : [];
  let [zoom, zoomed, shown, rows] = [null, null, null, []];

  function measure() {
    const dim = tensor.dims[place.along];
    const places = spaced(zoom.first, zoom.last, MOST_CELLS);
    const indices = places.map(inOrder(dim));
    shown = { places, indices, ...modeAxis(dim, indices) };
    const stretch = `${dim.name}: ${labelOf(dim, indices[0])} to ${labelOf(dim, indices.at(-1))}`;
    const thinning =
      places.length <= zoom.last - zoom.first && ` (${counted(places.length, "evenly spaced point")}; zoom in for all)`;
    fill(foot, ruler(shown.axis), h("small.muted", stretch, thinning));
  }

  function build() {
    const { along } = place;
    const dim = tensor.dims[along];
    if (zoomed !== along) {
      if (zoom) remember({ zoom: null });
      zoom = zoomOver(dim.size, zoom ? null : query, () => {
        measure();
        for (const row of rows) row.refresh();
      });
      zoomed = along;
    }
    measure();
    const slices = rowDim ? range(Math.min(ROWS, rowDim.size - page * ROWS)).map((i) => page * ROWS + i) : [null];
    rows = slices.map((slice) =>
      seriesRow(result, {
        name: rowDim ? sliceName(rowDim, slice) : valueName(tensor),
        id: `series-${slice ?? 0}`,
        cell: rowDim ? place.at.with(across, slice) : [...place.at],
        along,
        // A line from 359 to 1 would cross the whole circle.
        joined: dim.ordered && !(rowDim && angles.includes(labelOf(rowDim, slice))),
        error: errors.find(({ label }) => label === (rowDim.labels?.[slice] ?? slice)),
        height: slices.length > 4 ? 92 : slices.length > 1 ? 130 : 240,
        view: () => shown,
        zoom,
      }),
    );
    fill(keys, legend(traceKeys(dim.ordered, validation)));
    fill(buttons, zoom.buttons);
    fill(body, rows);
  }

  function turn(chosen) {
    remember({ page: (page = chosen) });
    build();
  }

  build();
  place.follow(free, settled(build));
  const pageName = (n) =>
    [n * ROWS, Math.min((n + 1) * ROWS, rowDim.size) - 1].map((i) => labelOf(rowDim, i)).join(" to ");
  const directions = place.modes.filter((mode) => mode !== across);
  const tools = [
    directions.length > 1 &&
      field(
        "Along",
        select(modeChoices(tensor, directions), place.along, (mode) => ((place.along = mode), place.moved())),
      ),
    pages > 1 &&
      field(
        "Series",
        select(
          range(Math.min(pages, MOST_PAGES)).map((n) => [n, pageName(n)]),
          page,
          turn,
        ),
      ),
    keys,
    buttons,
  ];
  const about = `${rowDim?.size > 1 ? "Each on its own scale. " : ""}Drag to zoom.`;
  return card(
    { title: rowDim ? "The series" : "One line through the data", about, tools },
    h("div.toolbar", place.pickers(free)),
    h("div.series", body, foot),
  );
}
