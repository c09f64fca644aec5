// Draws the panels of a timeline on a canvas, above one time axis. Lengths are in CSS pixels.

const LEFT = 46;
const RIGHT = 14;
const HEADING = 20;
const PANEL = 84;
const STATE_ROW = 18;
const MOST_STATE_ROWS = 8;

/**
 * @typedef {object} Panel
 * @property {string} title
 * @property {number} scale The axis's units in one of the values'.
 * @property {{colour: string, values: Series}[]} lines
 */

/**
 * @param {View} view
 * @returns {Panel[]}
 */
function panelsOf(view) {
  /** @param {"rate" | "rtt" | "window" | "lost"} name */
  const ofFlows = (name) => view.shownFlows.map((flow) => ({ colour: flow.colour, values: flow[name] }));
  const queues = view.trial.links.map((link) => ({ colour: link.colour, values: link.queue }));
  return [
    { title: `${view.trial.arrived ? "Throughput" : "Goodput"} (Mbit/s)`, scale: 1, lines: ofFlows("rate") },
    { title: "RTT (ms)", scale: 1, lines: ofFlows("rtt") },
    { title: "Window (kB)", scale: 1e-3, lines: ofFlows("window") },
    { title: "Queue delay (ms)", scale: 1, lines: queues },
    { title: `Packets lost in ${tidy(view.timeline.step)} s`, scale: 1, lines: ofFlows("lost") },
  ];
}

/**
 * Up to about `most` round numbers between two values.
 * @param {number} from
 * @param {number} to
 * @param {number} most
 */
function ticks(from, to, most) {
  const least = (to - from) / most;
  const decade = 10 ** Math.floor(Math.log10(least));
  const gap = [1, 2, 5].map((multiple) => multiple * decade).find((gap) => gap >= least) ?? 10 * decade;
  const values = [];
  for (let index = Math.ceil(from / gap - 1e-9); index * gap <= to + 1e-9; index++) {
    values.push(index * gap);
  }
  return values;
}

class Chart {
  /** @param {View} view */
  constructor(view) {
    this.view = view;
    this.canvas = element("canvas");
    this.pen = /** @type {CanvasRenderingContext2D} */ (this.canvas.getContext("2d"));
    this.axis = element("div", { className: "axis" });
    this.cursor = element("div", { className: "cursor", hidden: true });
    this.root = element("div", { className: "chart", tabIndex: 0, role: "application" }, this.canvas, this.axis);
    this.root.ariaLabel = "Timeline. Plus and minus zoom, the arrow keys read values, and Shift with an arrow pans.";
    this.root.append(this.cursor);
    /** The length of the time axis. */
    this.length = 1;
  }

  /** @param {number} time */
  placeOf(time) {
    return LEFT + ((time - this.view.from) / this.view.span) * this.length;
  }

  /** @param {number} clientX A pointer's place in the window. */
  timeAt(clientX) {
    const place = clientX - this.root.getBoundingClientRect().left;
    return this.view.from + ((place - LEFT) / this.length) * this.view.span;
  }

  draw() {
    const panels = panelsOf(this.view);
    const withStates = this.view.shownFlows.filter((flow) => flow.states.some(([, state]) => this.nameOf(state)));
    const rows = Math.min(withStates.length, MOST_STATE_ROWS);
    const top = panels.length * (HEADING + PANEL);
    this.resize(top + (rows > 0 ? HEADING + rows * STATE_ROW : 0) + 4);
    const times = ticks(this.view.from, this.view.to, Math.max(3, this.length / 70));
    panels.forEach((panel, index) => this.drawPanel(panel, index * (HEADING + PANEL) + HEADING, times));
    if (rows > 0) {
      this.heading(rows < withStates.length ? `State of the first ${rows} flows shown` : "State", top + HEADING);
      withStates.slice(0, rows).forEach((flow, row) => this.drawStates(flow, top + HEADING + row * STATE_ROW));
    }
    this.axis.replaceChildren(...times.map((time) => this.timeLabel(time)));
    this.placeCursor();
  }

  placeCursor() {
    this.cursor.hidden = !this.view.hasCursor;
    this.cursor.style.left = `${this.placeOf(this.view.timeOf(this.view.cursor))}px`;
  }

  /** @param {number} state */
  nameOf(state) {
    return this.view.trial.states[state];
  }

  /**
   * Fits the canvas to the page, which also clears it.
   * @param {number} height
   */
  resize(height) {
    const width = this.root.clientWidth;
    this.length = Math.max(1, width - LEFT - RIGHT);
    this.canvas.width = width * devicePixelRatio;
    this.canvas.height = height * devicePixelRatio;
    this.canvas.style.height = `${height}px`;
    this.pen.scale(devicePixelRatio, devicePixelRatio);
    this.pen.font = "12px system-ui, sans-serif";
    this.pen.textBaseline = "middle";
    this.pen.lineJoin = "bevel";
  }

  /** @param {number} time */
  timeLabel(time) {
    const label = element("span", {}, `${tidy(time)} s`);
    label.style.left = `${this.placeOf(time)}px`;
    return label;
  }

  /**
   * @param {string} text
   * @param {number} x
   * @param {number} y
   * @param {CanvasTextAlign} align
   */
  write(text, x, y, align) {
    this.pen.fillStyle = "#1e1e1e";
    this.pen.textAlign = align;
    this.pen.fillText(text, x, y);
  }

  /**
   * @param {string} text
   * @param {number} top Where the panel under it starts.
   */
  heading(text, top) {
    this.write(text, LEFT, top - 8, "left");
  }

  /**
   * Draws within the time axis, between `top` and `top + height`.
   * @param {number} top
   * @param {number} height
   * @param {() => void} paint
   */
  within(top, height, paint) {
    this.pen.save();
    this.pen.beginPath();
    this.pen.rect(LEFT, top, this.length, height);
    this.pen.clip();
    paint();
    this.pen.restore();
  }

  /**
   * @param {Panel} panel
   * @param {number} top
   * @param {number[]} times The ticks of the time axis.
   */
  drawPanel(panel, top, times) {
    const { pen, view } = this;
    const first = Math.max(0, Math.floor(view.from / view.timeline.step) - 1);
    const last = Math.ceil(view.to / view.timeline.step) - 1;
    let greatest = 0;
    for (const { values } of panel.lines) {
      for (let step = first; step <= last; step++) {
        greatest = Math.max(greatest, values[step] ?? 0);
      }
    }
    const limit = 1.05 * (greatest * panel.scale || 1);
    /** @param {number} value In the axis's unit. */
    const heightOf = (value) => top + PANEL * (1 - value / limit);
    this.heading(panel.title, top);
    for (const value of ticks(0, limit, 4)) {
      this.write(tidy(value), LEFT - 5, heightOf(value), "right");
      pen.fillStyle = "#ddd";
      pen.fillRect(LEFT, heightOf(value), this.length, 1);
    }
    for (const time of times) {
      pen.fillRect(this.placeOf(time), top, 1, PANEL);
    }
    this.within(top, PANEL + 1, () => {
      pen.fillStyle = "#c8c8c873";
      pen.fillRect(this.placeOf(0), top, this.placeOf(view.timeline.warmup) - this.placeOf(0), PANEL);
      // A browser draws the thinnest lines much faster.
      pen.lineWidth = panel.lines.length > 8 ? 1 / devicePixelRatio : 1.5;
      for (const { colour, values } of panel.lines) {
        const heights = values.slice(first, last + 1).map((value) => value === null ? null : heightOf(value * panel.scale));
        this.drawLine(heights, first, colour);
      }
    });
  }

  /**
   * A line that is broken where a value is missing. A value with no neighbour is a dot.
   * @param {Series} heights
   * @param {number} first The step of the first height.
   * @param {string} colour
   */
  drawLine(heights, first, colour) {
    const { pen } = this;
    pen.strokeStyle = colour;
    pen.beginPath();
    heights.forEach((height, index) => {
      if (height === null) {
        return;
      }
      const place = this.placeOf(this.view.timeOf(first + index));
      if (typeof heights[index - 1] === "number") {
        pen.lineTo(place, height);
      } else if (typeof heights[index + 1] === "number") {
        pen.moveTo(place, height);
      } else {
        pen.rect(place - 0.5, height - 0.5, 1, 1);
      }
    });
    pen.stroke();
  }

  /**
   * A row of bands, each with its state's name if there is room for it.
   * @param {Flow} flow
   * @param {number} top
   */
  drawStates(flow, top) {
    const { pen } = this;
    pen.fillStyle = flow.colour;
    pen.fillRect(LEFT - 17, top + 2, 12, 12);
    this.within(top, STATE_ROW, () => {
      flow.states.forEach(([time, state], index) => {
        const left = Math.max(this.placeOf(time), LEFT);
        const right = Math.min(this.placeOf(flow.states[index + 1]?.[0] ?? flow.end), LEFT + this.length);
        if (right <= left) {
          return;
        }
        pen.fillStyle = this.view.trial.shades[state];
        pen.fillRect(left, top, right - left, STATE_ROW - 2);
        if (right - left > 20 && pen.measureText(this.nameOf(state)).width < right - left - 4) {
          this.write(this.nameOf(state), (left + right) / 2, top + STATE_ROW / 2 - 1, "center");
        }
      });
    });
  }
}

