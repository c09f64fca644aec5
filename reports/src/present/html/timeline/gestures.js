// Moving through a timeline by mouse, touch and keyboard.

/** How much one key, button or double click magnifies. */
const ZOOM = 2;
/** The turn of the wheel that magnifies as much, in pixels. */
const WHEEL_PER_ZOOM = 200;

/**
 * @typedef {object} Updates
 * @property {() => void} redraw Called when the time axis has changed.
 * @property {() => void} reread Called when the cursor has moved.
 */

/**
 * One pointer pans while it is down, and two pinch. Any pointer moves the cursor.
 * @param {Chart} chart
 * @param {Updates} updates
 */
function followPointers(chart, { redraw, reread }) {
  const { root, view } = chart;
  /** @type {Map<number, number>} The place of each pointer that is down, by its id. */
  const down = new Map();
  /** @param {PointerEvent} event */
  const point = (event) => {
    view.pointAt(Math.max(view.from, Math.min(chart.timeAt(event.clientX), view.to)));
    reread();
  };
  root.addEventListener("pointerdown", (event) => {
    if (event.button === 0) {
      root.setPointerCapture(event.pointerId);
      down.set(event.pointerId, event.clientX);
      point(event);
    }
  });
  root.addEventListener("pointermove", (event) => {
    const before = down.get(event.pointerId);
    if (before !== undefined) {
      const other = [...down].find(([id]) => id !== event.pointerId)?.[1];
      if (other === undefined) {
        view.show(view.from + chart.timeAt(before) - chart.timeAt(event.clientX), view.span);
      } else {
        // Fingers that are nearly above each other would zoom without bound.
        const apart = (/** @type {number} */ place) => Math.max(Math.abs(place - other), 20);
        view.zoom(apart(event.clientX) / apart(before), chart.timeAt(other));
      }
      down.set(event.pointerId, event.clientX);
      redraw();
    }
    point(event);
  });
  root.addEventListener("lostpointercapture", (event) => down.delete(event.pointerId));
  root.addEventListener("dblclick", (event) => {
    view.zoom(ZOOM, chart.timeAt(event.clientX));
    redraw();
  });
}

/**
 * The wheel zooms after a click on the chart, or with Control. Otherwise it scrolls the page.
 * @param {Chart} chart
 * @param {Updates} updates
 */
function followWheel(chart, { redraw }) {
  /** @param {WheelEvent} event */
  const turn = (event) => {
    if (event.ctrlKey || document.activeElement === chart.root) {
      event.preventDefault();
      const pixels = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? event.deltaY : 33 * event.deltaY;
      chart.view.zoom(ZOOM ** (-pixels / WHEEL_PER_ZOOM), chart.timeAt(event.clientX));
      redraw();
    }
  };
  chart.root.addEventListener("wheel", turn, { passive: false });
}

/**
 * Moves the cursor by a step, and pans to keep it in sight. With `pans`, moves the axis by a quarter instead.
 * @param {View} view
 * @param {number} direction 1 or -1.
 * @param {boolean} pans
 */
function move(view, direction, pans) {
  if (pans) {
    view.show(view.from + (direction * view.span) / 4, view.span);
    return;
  }
  view.pointAt(view.focus + direction * view.timeline.step);
  const time = view.timeOf(view.cursor);
  view.show(Math.min(Math.max(view.from, time - view.span), time), view.span);
}

/**
 * @param {Chart} chart
 * @param {Updates} updates
 */
function followKeys({ root, view }, { redraw, reread }) {
  root.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) {
      return;
    }
    if (event.key === "+" || event.key === "=") {
      view.zoom(ZOOM, view.focus);
    } else if (event.key === "-") {
      view.zoom(1 / ZOOM, view.focus);
    } else if (event.key === "0") {
      view.show(0, Infinity);
    } else if (event.key === "ArrowLeft" || event.key === "ArrowRight") {
      move(view, event.key === "ArrowLeft" ? -1 : 1, event.shiftKey);
    } else {
      return;
    }
    event.preventDefault();
    redraw();
    reread();
  });
}

