// Fits text to a width, which SVG does not do itself.

const context = document.createElement("canvas").getContext("2d");
const LONGEST = 120;

export function textWidth(text) {
  context.font = `11.5px ${getComputedStyle(document.body).fontFamily}`;
  return context.measureText(text.slice(0, LONGEST)).width;
}

/** Cuts from the middle, since long labels often differ only at their ends. */
export function shorten(text, width) {
  if (text.length <= LONGEST && textWidth(text) <= width) return text;
  const letters = [...text];
  for (let kept = Math.min(letters.length - 1, Math.floor(width / 4), LONGEST - 1); kept > 1; kept--) {
    const tail = Math.floor(kept / 3);
    const short = [...letters.slice(0, kept - tail), "…", ...letters.slice(letters.length - tail)].join("");
    if (textWidth(short) <= width) return short;
  }
  return `${letters[0]}…`;
}
