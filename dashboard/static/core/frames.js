// Painting. Messages only store data; views draw on animation frames, and only while on screen.

const TICK_MS = 40;
// What does not fit in one frame waits for the next, so that the page goes on answering the user.
const BUDGET_MS = 12;

const views = new Map();

const visibility = new IntersectionObserver(
  (entries) => {
    for (const { target, isIntersecting } of entries) {
      if (views.has(target)) views.get(target).visible = isIntersecting;
    }
  },
  { rootMargin: "150px" },
);

/** Calls `paint` about every `periodMs` while `element` can be seen. Returns a function that ends it. */
export function whileVisible(element, periodMs, paint) {
  views.set(element, { element, periodMs, paint, visible: false, due: 0 });
  visibility.observe(element);
  return () => {
    views.delete(element);
    visibility.unobserve(element);
  };
}

function frame() {
  setTimeout(() => requestAnimationFrame(frame), TICK_MS);
  const start = performance.now();
  const dialog = document.querySelector("dialog[open]");
  const due = [...views.values()].filter((view) => view.visible && view.due <= start);
  for (const view of due.sort((a, b) => a.due - b.due)) {
    const behindDialog = dialog && !view.element.closest("dialog");
    view.due = start + (behindDialog ? Math.max(1000, view.periodMs) : view.periodMs) - TICK_MS / 2;
    view.paint();
    if (performance.now() - start > BUDGET_MS) break;
  }
}

requestAnimationFrame(frame);
