// Changes the address.

/** Show a view, even if it is the present one. `replace` keeps the present one out of the history. */
export function go(path, { replace = false } = {}) {
  history[replace || location.hash === `#${path}` ? "replaceState" : "pushState"](null, "", `#${path}`);
  dispatchEvent(new HashChangeEvent("hashchange"));
}

/** Record a view's state without leaving it, so that a reload or a shared link shows the same. Null forgets. */
export function remember(state) {
  const [path, query] = location.hash.split("?");
  const entries = Object.entries({ ...Object.fromEntries(new URLSearchParams(query)), ...state });
  const merged = new URLSearchParams(entries.filter(([, value]) => value !== null));
  history.replaceState(null, "", `${path}?${String(merged).replaceAll("%2C", ",")}`);
}

/** The whole numbers of a parameter, if each is below its limit and none is lacking; else null. */
export function recall(query, name, limits) {
  const parts = query.get(name)?.split(",") ?? [];
  const valid = parts.length === limits.length && parts.every((part, i) => /^\d+$/.test(part) && part < limits[i]);
  return valid ? parts.map(Number) : null;
}
