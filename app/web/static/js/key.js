// The API key: where it is kept, and the dialog that asks for it.

import { checkbox, field, modal, notice } from "./controls.js";
import { h } from "./dom.js";

const ITEM = "tensorfill.key";
const forgetButton = document.getElementById("forget-key");
let asking = null;

export const currentKey = () => sessionStorage.getItem(ITEM) ?? localStorage.getItem(ITEM);

/** Resolves to whether a key was given. Requests that are refused together share one dialog. */
export function askForKey() {
  asking ??= ask().finally(() => (asking = null));
  return asking;
}

async function ask() {
  const refused = currentKey() !== null;
  forget();
  const input = h("input", {
    type: "password",
    required: true,
    autocomplete: "off",
    pattern: "\\s*[!-~]+\\s*",
    title: "A key has no spaces or accents.",
  });
  const remember = checkbox("Remember it on this device");
  const given = await modal({
    title: "This service needs a key",
    action: "Continue",
    content: [
      h("p.muted", "Its operator makes one with ", h("code", "tensorfill keys create"), "."),
      refused && notice("error", "That key was not accepted. It may be mistyped or revoked."),
      field("API key", input),
      remember,
    ],
  });
  if (given) (remember.control.checked ? localStorage : sessionStorage).setItem(ITEM, input.value.trim());
  forgetButton.hidden = !given;
  return given;
}

function forget() {
  sessionStorage.removeItem(ITEM);
  localStorage.removeItem(ITEM);
}

forgetButton.hidden = currentKey() === null;
forgetButton.onclick = () => {
  forget();
  location.reload();
};
