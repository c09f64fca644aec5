// A timeline's numbers. The files of this folder are joined into one script, in the order that timeline.rs gives.

/**
 * Value `i` is of the step that ends `i + 1` steps into the trial. It is null or absent where there is no sample.
 * @typedef {(number | null)[]} Series
 */

/**
 * @typedef {object} Flow
 * @property {string} name
 * @property {string} kind Its algorithm and transport.
 * @property {string} colour
 * @property {number} end In seconds.
 * @property {Series} rate In Mbit/s.
 * @property {Series} rtt In ms.
 * @property {Series} window In bytes.
 * @property {Series} lost In packets.
 * @property {[number, number][]} states The time of each change of state, and the index of the new state.
 */

/**
 * @typedef {object} Link
 * @property {string} name
 * @property {string} colour
 * @property {Series} queue In ms.
 */

/**
 * @typedef {object} Trial
 * @property {number} number
 * @property {boolean} valid
 * @property {number} duration In seconds.
 * @property {boolean} arrived Whether a rate counts all that arrived, and not only the goodput.
 * @property {string[]} states The names of the states.
 * @property {string[]} shades The colours of the states.
 * @property {boolean} thinned Whether brief states are left out.
 * @property {Flow[]} flows
 * @property {Link[]} links
 */

/**
 * @typedef {object} Timeline
 * @property {number} step In seconds.
 * @property {number} merged The samples in each step.
 * @property {number} warmup In seconds.
 * @property {number} total The trials that the case has, shown or not.
 * @property {Trial[]} trials
 */

/** The fewest steps that the time axis can be zoomed to. */
const FEWEST_STEPS = 4;

/** What a reader has chosen to see of a timeline. */
class View {
  /** @param {Timeline} timeline */
  constructor(timeline) {
    this.timeline = timeline;
    this.trial = timeline.trials[0];
    /** The ends of the time axis, in seconds. */
    this.from = 0;
    this.to = this.trial.duration;
    /** The step whose values are read out. */
    this.cursor = -1;
    /** @type {Set<string>} The names of the flows that are hidden. */
    this.hidden = new Set();
  }

  get span() {
    return this.to - this.from;
  }

  get shownFlows() {
    return this.trial.flows.filter((flow) => !this.hidden.has(flow.name));
  }

  get lastStep() {
    return Math.ceil(this.trial.duration / this.timeline.step - 1e-6) - 1;
  }

  /**
   * The time at which a step ends.
   * @param {number} step
   */
  timeOf(step) {
    return Math.min((step + 1) * this.timeline.step, this.trial.duration);
  }

  /**
   * Shows `span` seconds from `from` on, or the nearest range that is inside the trial.
   * @param {number} from
   * @param {number} span
   */
  show(from, span) {
    const length = Math.min(span, this.trial.duration);
    this.from = Math.max(0, Math.min(from, this.trial.duration - length));
    this.to = this.from + length;
  }

  /**
   * Magnifies by `factor`. The time `fixed` stays where it is.
   * @param {number} factor
   * @param {number} fixed
   */
  zoom(factor, fixed) {
    const span = Math.max(this.span / factor, FEWEST_STEPS * this.timeline.step);
    this.show(fixed - ((fixed - this.from) * span) / this.span, span);
  }

  /** @param {number} time */
  pointAt(time) {
    this.cursor = Math.max(0, Math.min(Math.round(time / this.timeline.step) - 1, this.lastStep));
  }

  get hasCursor() {
    const time = this.timeOf(this.cursor);
    return this.cursor >= 0 && time >= this.from - 1e-9 && time <= this.to + 1e-9;
  }

  /** The time that buttons and keys zoom around. */
  get focus() {
    return this.hasCursor ? this.timeOf(this.cursor) : this.from + this.span / 2;
  }
}

/**
 * A number without the noise of binary fractions.
 * @param {number} value
 */
function tidy(value) {
  return String(Number(value.toPrecision(12)));
}

/**
 * An element with children. A string becomes text, and never markup.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string | number | boolean>} properties
 * @param {(Node | string)[]} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
function element(tag, properties = {}, ...children) {
  const made = document.createElement(tag);
  Object.assign(made, properties);
  made.append(...children);
  return made;
}

