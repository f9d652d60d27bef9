// A job while it waits and runs.

import { get, jobEvents } from "../api.js";
import { notice } from "../controls.js";
import { fill, h, refill } from "../dom.js";
import { coalesced, sleep } from "../tasks.js";
import { count, duration, sentence } from "../text.js";
import { convergence } from "./convergence.js";

const STAGES = {
  screening: "Looking for gross errors",
  selecting: "Comparing models on hidden cells",
  validating: "Estimating the error",
  refitting: "Fitting the best models to all cells",
  decomposing: "Finding the ranks",
  parafac: "Finding the components",
};

function wording({ status, progress, attempts }) {
  if (status === "queued")
    return ["Waiting for a worker", "The job is stored. You can leave, and come back to this address."];
  if (!progress) return ["Starting", "Loading the data."];
  const facts = [
    `Step ${count(progress.iteration)}`,
    duration(progress.seconds),
    attempts > 1 && `attempt ${attempts}`,
  ];
  return [STAGES[progress.stage] ?? sentence(progress.stage), facts.filter(Boolean).join(" · ")];
}

/** The card, and a promise of the job once it has ended. A lost connection is waited out. */
export function progressCard(job, signal) {
  const [title, detail, trouble] = [h("h2", { role: "status" }), h("p.muted"), h("div")];
  const curve = h("div.curve", h("p.muted", "The error appears here as it falls, once the solver is at work."));
  const element = h(
    "section.card",
    { "aria-label": "Progress" },
    h("div.working", h("span.spinner"), h("div", title, detail)),
    trouble,
    curve,
  );

  const redraw = coalesced(async () => {
    const drawing = convergence((await get(job.links.history, {}, signal)).items, job.settings);
    if (drawing) refill(curve, drawing);
    await sleep(0.4, signal);
  });

  function update(state) {
    const [stage, facts] = wording(state);
    // Rewriting the same words would have a screen reader repeat them.
    if (title.textContent !== stage) fill(title, stage);
    fill(detail, facts);
    // The events say what went wrong, if anything did.
    if (state.progress) redraw().catch(() => {});
  }

  async function follow() {
    for (;;) {
      try {
        for await (const state of jobEvents(job, signal)) {
          if (state.finished_at) return state;
          fill(trouble);
          update(state);
        }
      } catch (error) {
        if (!error.passing) throw error;
        fill(trouble, notice("warning", "The connection was lost. The job is safe, and this page keeps trying."));
      }
      await sleep(2, signal);
    }
  }

  update(job);
  return { element, ended: follow() };
}
