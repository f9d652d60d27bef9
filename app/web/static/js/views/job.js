// One job, at whatever stage it is.

import { go } from "../address.js";
import { get, post, remove } from "../api.js";
import { action, badge, copyButton, heading, modal, state } from "../controls.js";
import { h } from "../dom.js";
import { learnOrder, loadTensor, tensorName } from "../tensor.js";
import { duration, moment, shapeText } from "../text.js";
import { progressCard } from "./progress.js";
import { downloadButton } from "./result/downloads.js";
import { resultSections } from "./result/sections.js";

export async function jobView({ id, query, signal, show }) {
  let job = await get(`/v1/jobs/${id}`, {}, signal);
  const tensor = await loadTensor(job.tensor_id, signal);
  const messages = h("div");
  const page = (actions, ...content) => {
    const method = job.model ? h("a", { href: `#/jobs/${job.model}` }, "stored model") : job.settings.method;
    const time = job.result && [method, `, ${duration(job.result.solve_seconds)}`];
    const facts = [job.finished_at && badge(job.status), shapeText(tensor.shape), time, moment(job.created_at)];
    show(tensorName(tensor), heading(tensorName(tensor), facts, actions), messages, content);
  };

  if (!job.finished_at) {
    const progress = progressCard(job, signal);
    page(
      action("button", "Cancel", messages, () => post(`${job.links.self}/cancel`)),
      progress.element,
    );
    job = await progress.ended;
  }

  /** With `changes` to the settings, a new model is fitted. */
  const rerun = (selector, label, changes) =>
    action(selector, label, messages, async () => {
      const how = job.model && !changes ? { model: job.model } : { settings: { ...job.settings, ...changes } };
      const again = await post("/v1/jobs", { tensor_id: tensor.id, ...how }).finally(() => scrollTo(0, 0));
      go(`/jobs/${again.id}`);
    });
  const adjust = h("a.button", { href: `#/tensors/${tensor.id}?from=${job.id}` }, "Other settings");
  const discard = action("button", "Delete", messages, () => deleteJob(job));
  if (job.result) {
    learnOrder(tensor, job);
    const actions = [
      discard,
      adjust,
      copyButton("Copy link", () => location.href),
      downloadButton(job, tensor, messages),
    ];
    page(actions, await resultSections({ job, tensor, query, signal, rerun }));
  } else {
    const [symbol, title, message] = job.error
      ? ["error", "This job failed", job.error.message]
      : ["info", "This job was cancelled", "Its data are still stored, so it can run again."];
    page(discard, h("div.card", state(symbol, title, message, adjust, rerun("button.primary", "Run again"))));
  }
}

async function deleteJob(job) {
  const content = h(
    "p.muted",
    `Its results${job.links.model ? " and its model" : ""} are deleted for good, and links to it stop working.`,
  );
  if (!(await modal({ title: "Delete this job?", content, action: "Delete", danger: true }))) return;
  await remove(job.links.self);
  go("/jobs", { replace: true });
}
