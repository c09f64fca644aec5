// The tables of the values under the cursor. They are the legend too, and their boxes hide and show flows.

/**
 * A row for `name`, with empty cells.
 * @param {(Node | string)[]} name
 * @param {number} cells
 */
function tableRow(name, cells) {
  const heading = element("th", { className: "label", scope: "row" }, element("label", {}, ...name));
  return element("tr", {}, heading, ...Array.from({ length: cells }, () => element("td")));
}

/**
 * @param {(Node | string)[]} corner What stands above the names.
 * @param {string[]} headings
 * @param {HTMLTableRowElement[]} rows
 */
function table(corner, headings, rows) {
  const header = element("tr", {}, element("th", { className: "label" }, element("label", {}, ...corner)));
  header.append(...headings.map((heading) => element("th", { scope: "col" }, heading)));
  return element("table", {}, element("thead", {}, header), element("tbody", {}, ...rows));
}

/** @param {string} colour */
function swatch(colour) {
  const made = element("i");
  made.style.background = colour;
  return made;
}

/**
 * @param {HTMLTableRowElement} row
 * @param {(string | number | null | undefined)[]} values
 */
function fillRow(row, values) {
  values.forEach((value, index) => {
    row.cells[index + 1].textContent = String(value ?? "-");
  });
}

class Readout {
  /**
   * @param {View} view
   * @param {() => void} redraw Called when a flow is hidden or shown.
   */
  constructor(view, redraw) {
    this.view = view;
    this.redraw = redraw;
    this.time = element("output");
    this.root = element("div", { className: "readout" });
    /** @type {HTMLTableRowElement[]} */
    this.flowRows = [];
    /** @type {HTMLTableRowElement[]} */
    this.linkRows = [];
  }

  /** Makes the rows of the trial that is shown. */
  build() {
    const { flows, links, arrived } = this.view.trial;
    const boxes = flows.map((flow) => element("input", { type: "checkbox", checked: !this.view.hidden.has(flow.name) }));
    const all = element("input", { type: "checkbox", checked: boxes.every((box) => box.checked) });
    const update = () => {
      this.view.hidden = new Set(flows.filter((_, index) => !boxes[index].checked).map((flow) => flow.name));
      all.checked = this.view.hidden.size === 0;
      this.redraw();
    };
    for (const box of boxes) {
      box.addEventListener("change", update);
    }
    all.addEventListener("change", () => {
      for (const box of boxes) {
        box.checked = all.checked;
      }
      update();
    });
    this.flowRows = flows.map((flow, index) => tableRow([boxes[index], swatch(flow.colour), `${flow.name} (${flow.kind})`], 5));
    this.linkRows = links.map((link) => tableRow([swatch(link.colour), link.name], 1));
    const headings = [`${arrived ? "Arrived" : "Goodput"} (Mbit/s)`, "RTT (ms)", "Window (bytes)", "Lost", "State"];
    this.root.replaceChildren(
      this.time,
      table([all, "All flows"], headings, this.flowRows),
      table(["Link"], ["Queue delay (ms)"], this.linkRows),
    );
    this.fill();
  }

  fill() {
    const { trial, cursor, timeline } = this.view;
    const end = this.view.timeOf(cursor);
    this.time.value = cursor < 0 ? "Point at the chart to read its values." : `${tidy(cursor * timeline.step)} to ${tidy(end)} s`;
    trial.flows.forEach((flow, index) => {
      const isActive = cursor >= 0 && cursor * timeline.step < flow.end;
      const change = isActive ? flow.states.findLast(([time]) => time <= end) : undefined;
      const state = change && trial.states[change[1]];
      fillRow(this.flowRows[index], [flow.rate[cursor], flow.rtt[cursor], flow.window[cursor], flow.lost[cursor], state]);
    });
    trial.links.forEach((link, index) => fillRow(this.linkRows[index], [link.queue[cursor]]));
  }
}

