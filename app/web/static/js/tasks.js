// Small tools for work that takes time.

export function sleep(seconds, signal) {
  return new Promise((resolve, reject) => {
    setTimeout(() => (signal.aborted ? reject(signal.reason) : resolve()), seconds * 1000);
  });
}

export const wasAborted = (error) => error?.name === "AbortError";

/**
 * Run `task` one call at a time; all calls made meanwhile become one more run.
 * Dragging a slider thus shows slices as fast as they come, and ends on the right one.
 */
export function coalesced(task) {
  let running = false;
  let wanted = false;
  return async () => {
    wanted = true;
    if (running) return;
    running = true;
    try {
      while (wanted) {
        wanted = false;
        await task();
      }
    } finally {
      running = false;
    }
  };
}

/** Run `task` once the calls have paused, for work that is too much to do at every step of a drag. */
export function settled(task) {
  let timer;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(task, 120);
  };
}
