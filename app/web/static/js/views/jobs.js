// The list of jobs, newest first.

import { remember } from "../address.js";
import { get } from "../api.js";
import { action, badge, field, heading, panel, select, state, table } from "../controls.js";
import { h } from "../dom.js";
import { sleep } from "../tasks.js";
import { gapCount, tensorName } from "../tensor.js";
import { moment, shapeText, words } from "../text.js";
import { againstSimple } from "./result/errors.js";

const STATUSES = ["queued", "running", "succeeded", "failed", "cancelled"];
const PAGE = 25;
const LONGEST = 1000;

export async function jobsView({ query, signal, show }) {
  let status = STATUSES.find((name) => name === query.get("status")) ?? "";
  let limit = PAGE;
  let busy = false;
  const tensors = new Map();

  async function learnTensors(jobs) {
    const unknown = () => [...new Set(jobs.map((job) => job.tensor_id))].filter((id) => !tensors.has(id));
    if (!unknown().length) return;
    // One list without labels covers nearly all; an old tensor with a new job is fetched alone.
    for (const tensor of (await get("/v1/tensors", { limit }, signal)).items) tensors.set(tensor.id, tensor);
    for (const id of unknown()) tensors.set(id, await get(`/v1/tensors/${id}`, {}, signal));
  }

  const list = panel(async () => {
    const { items, next_cursor: more } = await get("/v1/jobs", { status: status || null, limit }, signal);
    await learnTensors(items);
    busy = items.some((job) => !job.finished_at);
    if (!items.length) return nothing(status);
    const older = action(
      "button",
      "Show older jobs",
      h("div"),
      () => ((limit = Math.min(2 * limit, LONGEST)), list.refresh()),
    );
    older.id = "older";
    return [
      table(
        ["Data", "Status", "Method", "Against a simple fill", "Created"],
        items.map((job) => row(job, tensors.get(job.tensor_id))),
      ),
      more && limit < LONGEST && h("div.actions", older),
    ];
  });
  const filter = select([["", "All"], ...STATUSES.map((name) => [name, words(name)])], status, (chosen) => {
    remember({ status: (status = chosen) });
    list.refresh();
  });
  show("Jobs", heading("Jobs", [], h("div.toolbar", field("Status", filter))), h("div.card.jobs", list));
  for (;;) {
    await sleep(2, signal);
    if (busy && !document.hidden) list.refresh();
  }
}

const nothing = (status) =>
  status
    ? state("list", `No ${status} jobs`, "Choose another status to see the others.")
    : state(
        "list",
        "No jobs yet",
        "Each file that you fill is listed here.",
        h("a.button.primary", { href: "#/" }, "Fill a file"),
      );

const row = (job, tensor) => [
  [h("a", { href: `#/jobs/${job.id}`, id: `job-${job.id}` }, tensorName(tensor)), h("small", shapeText(tensor.shape))],
  badge(job.status),
  job.model ? "stored model" : job.settings.method,
  job.result?.validation && gapCount(tensor) > 0 ? againstSimple(job.result.validation) : "–",
  moment(job.created_at),
];
