// Builds each timeline of the page when its case is first opened.

const HELP =
  "Drag to pan. To zoom, pinch, double-click, or click the chart and turn the wheel. " +
  "Keys: + and - zoom, 0 shows all, the arrows read values, and Shift with an arrow pans.";

/**
 * What the timeline leaves out, in words.
 * @param {Timeline} timeline
 */
function omissions({ step, merged, trials, total }) {
  const notes = [];
  if (merged > 1) {
    notes.push(`Each value is the mean of ${merged} samples, or ${tidy(step)} s; losses are their sum.`);
  }
  if (trials.some((trial) => trial.thinned)) {
    notes.push(`States that lasted under ${tidy(step)} s may be left out.`);
  }
  if (trials.length < total) {
    notes.push(`This page has ${trials.length} of the ${total} trials.`);
  }
  if (notes.length > 0) {
    notes.push('"testbed plot" draws any stretch of a trial that has time series, down to single samples.');
  }
  return notes;
}

/**
 * A choice of trial, and buttons that zoom.
 * @param {View} view
 * @param {() => void} redraw
 * @param {() => void} rebuild Called when another trial is chosen.
 */
function controls(view, redraw, rebuild) {
  const { trials } = view.timeline;
  const names = trials.map((trial) => `Trial ${trial.number}${trial.valid ? "" : " (INVALID)"}`);
  const choice = element("select", { ariaLabel: "Trial" }, ...names.map((name) => element("option", {}, name)));
  choice.addEventListener("change", () => {
    const span = view.span < view.trial.duration ? view.span : Infinity;
    view.trial = trials[choice.selectedIndex];
    view.show(view.from, span);
    view.cursor = Math.min(view.cursor, view.lastStep);
    rebuild();
    redraw();
  });
  /**
   * @param {string} text
   * @param {number} factor
   */
  const button = (text, factor) => {
    const made = element("button", { type: "button" }, text);
    made.addEventListener("click", () => {
      view.zoom(factor, view.focus);
      redraw();
    });
    return made;
  };
  const buttons = [button("Zoom in", ZOOM), button("Zoom out", 1 / ZOOM), button("All", 1e-9)];
  return element("div", { className: "controls" }, choice, ...buttons);
}

/** @param {Element} root */
function build(root) {
  const view = new View(JSON.parse(root.textContent ?? ""));
  const chart = new Chart(view);
  let frame = 0;
  const redraw = () => {
    cancelAnimationFrame(frame);
    frame = requestAnimationFrame(() => chart.draw());
  };
  const readout = new Readout(view, redraw);
  const reread = () => {
    chart.placeCursor();
    readout.fill();
  };
  readout.build();
  for (const follow of [followPointers, followWheel, followKeys]) {
    follow(chart, { redraw, reread });
  }
  root.replaceChildren(
    element("h3", {}, "Timeline"),
    controls(view, redraw, () => readout.build()),
    element("div", { className: "views" }, chart.root, readout.root),
    element("p", { className: "quiet" }, [...omissions(view.timeline), HELP].join(" ")),
  );
  chart.draw();
  let width = chart.root.clientWidth;
  new ResizeObserver(() => {
    if (chart.root.clientWidth !== width) {
      width = chart.root.clientWidth;
      redraw();
    }
  }).observe(chart.root);
}

for (const root of document.querySelectorAll(".timeline")) {
  const section = root.closest("details");
  if (section && !section.open) {
    section.addEventListener("toggle", () => build(root), { once: true });
  } else {
    build(root);
  }
}
