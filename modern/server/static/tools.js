// What the two viewers share: the edited peaks, the crosshair, the plane of a series, and the keys.

import { clamp, facts, h, sentence, show } from "./dom.js";
import { fitted } from "./gestures.js";
import { heightUnit } from "./panels.js";
import { pointAt, shortened } from "./plot.js";
import { referenced } from "./source.js";

const SNAP = 12; // pixels within which a click means a peak
const NUDGE = 0.25; // points by which a key moves a peak
const KEYS = [
  ["Scroll, + −", "zoom; shift-drag for a box"], ["Drag", "pan; Home shows all"], ["Arrows", "move the crosshair"], ["[ ]", "lowest contour"],
  ["N, P", "next, previous peak"], ["/", "find a peak"], ["A", "add one at the crosshair"], ["Delete", "remove it"],
  ["Shift-arrows", "move it"], ["Enter", "name it"], ["R", "reference by it"], ["Ctrl-Z, Ctrl-Y", "undo, redo"],
  ["E", "Edit: a click adds, a drag moves"], ["Page Up, Down", "planes, or strips"],
];

let carried = null; // the view of a job, for the one that takes its place

export function slider(title, label, count, set) {
  const text = h("output"), range = h("input", { type: "range", min: 0, max: count - 1, "aria-label": label, oninput: () => set(+range.value) });
  return { text, range, element: h("div.slider", {}, h("span", {}, title), range, text) };
}

/** A viewer adds load(), draw(), say() and cut(); its panels list, referencing, phasing, fit and tabs; and then calls start(). */
export class Tools {
  constructor(job, edits, signal) {
    const { result } = job;
    Object.assign(this, { job, edits, signal, unit: heightUnit(result.tallest), member: result.series?.lead, scene: { boxZoom: false } });
    Object.assign(this, { readout: h("output.readout"), unsaved: h("p.error", { role: "alert" }), problem: h("p.error", { role: "alert" }) });
    this.adopt();
    this.scene.selected = this.peaks.find((peak) => this.holds(peak));
    this.cursor = this.within(this.scene.selected?.point ?? result.axes.map(({ size }) => size >> 1));
    this.ranges = this.aroundPeaks();
  }

  /** Go to another run of the experiment, and keep the view. */
  leaveFor(id) {
    const { ranges, wanted, mode, member, job } = this;
    carried = { id, sizes: `${job.result.axes.map(({ size }) => size)}`, view: { ranges, wanted, mode, member } };
    location.hash = `#/jobs/${id}`;
  }

  takeView() {
    if (carried?.id === this.job.id && carried.sizes === `${this.axes.map(({ size }) => size)}`) Object.assign(this, carried.view);
    carried = null;
  }

  /** Show a choice before its job is done, by the flags that it stands for. */
  preview(flags) {
    this.foreseen = flags;
    this.phasing.reset();
  }

  get previewing() {
    return Boolean(this.foreseen) || this.phasing.active;
  }

  /** The previews that are wanted. `shown` are the dimensions of a plane, which a slider can turn at once. */
  order(shown) {
    return this.foreseen ? { preview: this.foreseen } : this.phasing.order(shown);
  }

  /** {plane, twin} of the job's own spectrum, for `Phasing.mixed`. */
  async fetch(cut, { preview, twin }) {
    const [source] = this.sources, planes = await Promise.all([source.plane({ ...cut, preview }), twin && source.plane({ ...cut, preview: twin })]);
    return { plane: planes[0], twin: planes[1] };
  }

  /** A plane of the series by its value, as it was typed or as the files have it; or else by its input. */
  planeName(member) {
    const { values, unit, names } = this.job.result.series, typed = this.edits.settings.fit?.delays?.[member];
    return typed?.toString() ?? (values.length ? `${+values[member].toPrecision(5)} ${unit}` : names[member]);
  }

  /** A cut of the job's own spectrum, as a layer of a figure. */
  layer({ dimensions, point, member }, colour) {
    const name = member === undefined ? this.job.title : this.planeName(member) ?? `plane ${member + 1}`;
    return { job: this.job.id, dimensions, point: point?.map(Math.round), member, colour, name: name.slice(-200) };
  }

  /** A click adds a peak while Edit is on. If it turns out to begin a double click, that is taken back. */
  clickAdds(adds) {
    this.added = adds && this.editing ? this.list.add() : null;
  }

  async retract() {
    this.list.retract(await this.added);
  }

  /** The picture is made again whenever one of `pictures` changes its size. */
  start(pictures) {
    const { edits, signal } = this, observer = new ResizeObserver(() => this.reload());
    for (const element of pictures) observer.observe(element);
    signal.addEventListener("abort", () => observer.disconnect());
    addEventListener("keydown", (event) => this.press(event), { signal });
    this.list.draw();
    edits.onChange = () => ((this.hovered = null), this.adopt(), this.list.draw(), this.reload());
    edits.onSaved = () => {
      show(this.unsaved, edits.problem ? `Your edits are not saved yet, but this browser keeps them. ${sentence(edits.problem.message)}`
        : edits.unmeasured && `The heights could not be fitted. ${sentence(edits.unmeasured.message)}`);
      this.list.draw();
      this.redraw();
    };
  }

  /** Take over the edits. After an undo, the peak in the same row stays selected. */
  adopt() {
    const { peaks, offsets } = this.edits.state, { axes } = this.job.result, { selected } = this.scene;
    if (selected && !peaks.includes(selected)) this.scene.selected = peaks.length === this.peaks.length ? peaks[selected.number - 1] : null;
    if (peaks !== this.peaks) {
      peaks.forEach((peak, k) => Object.assign(peak, { number: k + 1, point: peak.ppm.map((value, d) => pointAt(axes[d], value)) }));
    }
    Object.assign(this, { peaks, axes: referenced(axes, offsets) });
    if (this.scene.selected) this.cursor = this.within(this.scene.selected.point);
  }

  statusBar() {
    return h("div.status", {}, this.readout, h("details.keys", {}, h("summary", {}, "Mouse and keys"), facts(KEYS)));
  }

  memberSlider() {
    this.members = slider("Series", "Plane of the series", this.job.result.series.planes, (value) => ((this.member = value), this.reload()));
    return this.members.element;
  }

  turn(way) {
    this.member = clamp(this.member + way, 0, this.job.result.series.planes - 1);
    this.reload();
  }

  /** The keys that work from anywhere but a field. */
  press(event) {
    const { target, key, shiftKey } = event, { list, edits } = this, command = event.ctrlKey || event.metaKey;
    if (event.defaultPrevented || event.altKey || target.matches("select, textarea, input:not([type=checkbox], [type=range])")) return;
    const onPlot = target.matches("canvas, .peaks"), name = () => this.scene.selected && (list.name.focus(), list.name.select());
    const keys = command ? { z: () => (shiftKey ? edits.redo() : edits.undo()), y: () => edits.redo() } : {
      n: () => list.step(1), p: () => list.step(-1), "/": () => list.filter.focus(), e: () => this.editBox.click(), f2: name,
      r: () => (this.tabs.open("Reference"), this.referencing.focus()),
      ...(onPlot && {
        a: () => list.add(), enter: name, delete: () => list.remove(), backspace: () => list.remove(),
        pageup: () => this.turn(-1), pagedown: () => this.turn(1),
      }),
    };
    if (!Object.hasOwn(keys, key.toLowerCase())) return;
    event.preventDefault();
    keys[key.toLowerCase()]();
  }

  focus() {
    const all = [this.focused, ...this.element.querySelectorAll("canvas")];
    all.find((canvas) => canvas?.offsetParent)?.focus({ preventScroll: true });
  }

  holds({ point }) {
    return point.every((p, d) => p > -0.5 && p < this.job.result.axes[d].size - 0.5);
  }

  within(point) {
    return point.map((p, d) => clamp(p, 0, this.job.result.axes[d].size - 1));
  }

  aroundPeaks() {
    const inside = this.peaks.filter((peak) => this.holds(peak)).slice(0, 5000);
    return this.axes.map((axis, d) => {
      const points = inside.map(({ point }) => point[d]);
      if (!points.length) return [0, axis.size - 1];
      const [low, high] = [Math.min(...points), Math.max(...points)];
      const margin = Math.max((high - low) / 12, axis.size / 50, 6);
      return [Math.max(low - margin, 0), Math.min(high + margin, axis.size - 1)];
    });
  }

  select(peak) {
    this.scene.selected = peak;
    this.hovered = null;
    this.list.reveal();
  }

  /** Move the crosshair to a point of the spectrum, and bring that into view. */
  goTo(wanted, peak = null) {
    const point = (this.cursor = this.within(wanted));
    this.select(peak);
    this.ranges = this.ranges.map(([low, high], d) => point[d] >= low && point[d] <= high ? [low, high]
      : fitted([point[d] - (high - low) / 2, point[d] + (high - low) / 2], this.axes[d]));
    this.reload();
  }

  /** Of [peak, distance in pixels] pairs, the one that a click means, if any. */
  nearest(distances) {
    return distances.reduce((best, own) => (own[1] < best[1] ? own : best), [null, SNAP])[0];
  }

  /** What takes over a drag that starts on a peak. `pointOf(pixel, peak)` says where it has got to. */
  carrier(peak, pointOf) {
    return this.editing && peak ? (pixel, dropped) => {
      const point = pixel && pointOf(pixel, peak);
      this.dragged = dropped ? null : { peak, point };
      if (dropped && pixel) this.list.move(peak, point);
      this.redraw();
    } : null;
  }

  nudge(steps) {
    const { selected } = this.scene;
    this.list.move(selected, this.within(selected.point.map((p, d) => p + NUDGE * steps[d])), `move ${selected.number}`);
  }

  reload() {
    this.redraw();
    this.loading ??= this.load()
      .then(() => show(this.problem), (error) => error.name !== "AbortError" && show(this.problem, sentence(error.message)))
      .finally(() => (this.loading = null));
  }

  redraw(phased = false) {
    this.stale ||= phased;
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      this.draw();
    });
  }

  /** `member` is the plane of a series that is on the screen. */
  drawPanels(member) {
    const { series } = this.job.result, name = series && this.planeName(member);
    if (series) {
      this.members.range.value = this.member;
      show(this.members.text, `${member + 1} of ${series.planes}`, name && `: ${shortened(name, 24, true)}`);
    }
    this.referencing.draw();
    this.fit?.draw();
    this.say();
  }
}
