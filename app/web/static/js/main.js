// Shows the view that the address names. Everything worth reloading or sharing is in the address.

import { failure, state, waiting } from "./controls.js";
import { fill, h } from "./dom.js";
import { jobView } from "./views/job.js";
import { jobsView } from "./views/jobs.js";
import { startView } from "./views/start.js";
import { tensorView } from "./views/tensor.js";
import { takeFile, uploadView } from "./views/upload.js";

const ROUTES = [
  [/^\/?$/, startView],
  [/^\/upload$/, uploadView],
  [/^\/tensors\/(\w+)$/, tensorView],
  [/^\/jobs$/, jobsView],
  [/^\/jobs\/(\w+)$/, jobView],
];
const main = document.querySelector("main");
let leaving = new AbortController();

function nowhere({ show }) {
  const home = h("a.button", { href: "#/" }, "Start again");
  show("Not found", state("error", "There is no such page", "The address may be cut short.", home));
}

async function route() {
  leaving.abort();
  leaving = new AbortController();
  const { signal } = leaving;
  const [path, query] = location.hash.slice(1).split("?");
  const [pattern, view] = ROUTES.find(([pattern]) => pattern.test(path)) ?? [/^/, nowhere];
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.hash === (path.startsWith("/jobs") ? "#/jobs" : "#/") ? "page" : null;
  }

  const show = (title, ...content) => {
    if (signal.aborted) return;
    document.title = `${title} · tensorfill`;
    fill(main, content);
    if (document.activeElement === document.body) main.focus({ preventScroll: true });
  };
  fill(main, waiting("Loading…"));
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
  try {
    await view({ id: path.match(pattern)[1], query: new URLSearchParams(query), signal, show });
  } catch (error) {
    if (!signal.aborted) show("Error", h("div.card", failure(error, route)));
  }
}

// A file may be dropped anywhere, on any view.
function onDrag(event) {
  if (!event.dataTransfer.types.includes("Files")) return;
  event.preventDefault();
  document.body.classList.toggle("dragging", event.type === "dragover");
  if (event.type === "drop" && event.dataTransfer.files.length) takeFile(event.dataTransfer.files[0]);
}

for (const type of ["dragover", "dragleave", "drop"]) addEventListener(type, onDrag);
addEventListener("hashchange", route);
route();
