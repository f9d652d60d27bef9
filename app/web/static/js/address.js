// Changes the address.

/** Show a view, even if it is the present one. `replace` keeps the present one out of the history. */
export function go(path, { replace = false } = {}) {
  history[replace || location.hash === `#${path}` ? "replaceState" : "pushState"](null, "", `#${path}`);
  dispatchEvent(new HashChangeEvent("hashchange"));
}

/** Record a view's state without leaving it, so that a reload or a shared link shows the same. */
export function remember(state) {
  const [path, query] = location.hash.split("?");
  const merged = new URLSearchParams({ ...Object.fromEntries(new URLSearchParams(query)), ...state });
  history.replaceState(null, "", `${path}?${String(merged).replaceAll("%2C", ",")}`);
}

/** The whole numbers of a parameter, if each is below its limit and none is lacking; else null. */
export function recall(query, name, limits) {
  const parts = query.get(name)?.split(",") ?? [];
  const valid = parts.length === limits.length && parts.every((part, i) => /^\d+$/.test(part) && part < limits[i]);
  return valid ? parts.map(Number) : null;
}
