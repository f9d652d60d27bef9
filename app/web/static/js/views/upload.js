// Sends a file, and asks how to read it if the service cannot tell.

import { go } from "../address.js";
import { remove, upload } from "../api.js";
import { card, failure, heading, notice } from "../controls.js";
import { fill, h } from "../dom.js";
import { bytes, percent } from "../text.js";
import { readingForm } from "./reading.js";

/** The file last taken: { file, options, replaces, model, tensorId }. A browser forgets it on reload. */
let taken = null;

export const uploadOf = (tensor) => (taken?.tensorId === tensor.id ? taken : null);

/**
 * `replaces` is the id of an earlier reading of this file, which the new one makes useless.
 * `model` is that of the job whose model is to fill it.
 */
export function takeFile(file, { options = {}, replaces = null, model = null } = {}) {
  taken = { file, options, replaces, model };
  go("/upload", { replace: replaces !== null });
}

export function filePicker(selector, label, onFile) {
  const input = h("input", { type: "file", hidden: true });
  input.onchange = () => {
    const [file] = input.files;
    // Or choosing the same file again would be no change.
    input.value = "";
    if (file) onFile(file);
  };
  return [h(selector, { type: "button", onclick: () => input.click() }, label), input];
}

export async function uploadView({ signal, show }) {
  if (!taken || taken.tensorId) return go("/", { replace: true });
  const { file, options, replaces, model } = taken;
  const title = () => heading(file.name, [bytes(file.size)], h("a.button", { href: "#/" }, "Cancel"));
  const [bar, status] = [h("progress", { "aria-label": "Upload" }), h("p.muted", { role: "status" }, "Sending…")];
  show(file.name, title(), h("div.card", h("div.state", bar, status)));

  function onProgress(share) {
    if (share < 1) bar.value = share;
    else bar.removeAttribute("value");
    fill(status, share < 1 ? `Sending… ${percent(share)}` : "Reading the file…");
  }

  try {
    const { id } = await upload(file, options, { onProgress, signal });
    taken.tensorId = id;
    // Refused if a job has used it meanwhile, and then it should stay.
    if (replaces) remove(`/v1/tensors/${replaces}`).catch(() => {});
    go(`/tensors/${id}${model ? `?model=${model}` : ""}`, { replace: true });
  } catch (error) {
    const retry = (changed) => takeFile(file, { options: changed, replaces, model });
    show(
      file.name,
      title(),
      error.status === 422 ? refusal(error, options, retry) : stopped(error, () => retry(options)),
    );
  }
}

const stopped = (error, retry) => h("div.card", failure(error, retry));

function refusal(problem, options, retry) {
  const { option, candidates } = problem;
  const choices = option && candidates?.length ? { [option]: candidates } : {};
  return card(
    { title: option ? "One question about this file" : "This file could not be read" },
    notice(option ? "info" : "error", problem.message),
    readingForm({ options, choices, asked: option, onSubmit: retry }),
  );
}
