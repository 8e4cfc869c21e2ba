// The spectrum viewer: which plane is shown and where the crosshair is, and the controls for both.

import { get } from "./api.js";
import { choicePanel } from "./choices.js";
import { button, card, clamp, h, nucleus, select, show, tabs, toggle } from "./dom.js";
import { loadEdits } from "./edits.js";
import { exportPanel } from "./exports.js";
import { FitPanel } from "./fit.js";
import { listen, zoomed } from "./gestures.js";
import { Overlays } from "./overlays.js";
import { correlationPlot, qualityPanel, scorePanel, shift } from "./panels.js";
import { PeakPanel } from "./peaks.js";
import { Phasing } from "./phase.js";
import { COLOURS, Plot, pointAt, ppmAt, rainbow } from "./plot.js";
import { Referencing } from "./reference.js";
import { Source, usualLevel } from "./source.js";
import { Strips } from "./strips.js";
import { Tools, slider } from "./tools.js";
import { Traces } from "./traces.js";
import { drawTracks } from "./tracks.js";

const MOST_PLANES = 12; // of a series that are drawn at once

export async function viewer(job, signal) {
  const [edits, correlation] = await Promise.all([loadEdits(job, signal), job.result.scores && get(`/jobs/${job.id}/correlation`, signal)]);
  const made = job.result.axes.length === 1 ? new Traces(job, edits, signal) : new Viewer(job, edits, correlation, signal);
  await made.load();
  return [choicePanel(made), made.element];
}

class Viewer extends Tools {
  constructor(job, edits, correlation, signal) {
    super(job, edits, signal);
    const { result } = job, { axes } = result;
    this.usual = usualLevel(result, edits.picked.map(({ height }) => height));
    this.lowest = Math.max(result.noise / 2, result.tallest / 1e5) || 1;
    Object.assign(this.scene, { traces: true, labels: true, marks: [], level: this.usual });
    this.dimensions = this.wanted = [0, 1]; // of the plane on the screen, and of the one asked for
    this.mode = axes.length === 2 ? "plane" : edits.state.roots ? "strips" : "projection";
    this.marking = true;
    this.takeView();

    this.sources = ["spectrum", "reference"].slice(0, correlation ? 2 : 1).map((of) => new Source(job, signal, of));
    this.plots = (correlation ? ["Reconstructed spectrum", "Fully sampled spectrum"] : ["Spectrum"]).map((label) => new Plot(this.scene, label));
    for (const plot of this.plots) this.listen(plot, () => this.shown.cut);
    this.phasing = new Phasing(this);
    this.list = new PeakPanel(this);
    this.overlays = new Overlays(this);
    this.referencing = new Referencing(this);
    this.strips = axes.length === 3 && !correlation ? new Strips(this) : null;
    this.fit = result.series && new FitPanel(this);
    this.element = this.layOut(correlation);
    this.start([this.plots[0].canvas, this.strips?.element].filter(Boolean));
  }

  layOut(correlation) {
    const { result } = this.job, [own, full] = this.plots;
    const figure = (caption, ...content) => h("figure", {}, h("figcaption", {}, caption), content);
    const pictures = !correlation ? own.canvas : h("div.compared", {},
      figure("Reconstructed", own.canvas), figure("Fully sampled", full.canvas),
      figure("Peak correlation", correlationPlot(correlation,
        (ppm) => this.goTo(ppm.map((value, d) => pointAt(result.axes[d], value))))));
    const stage = h("section.card.stage", {}, this.toolbar(), this.planeBar(), this.problem, this.unsaved, pictures, this.strips?.element,
      this.statusBar());
    const phase = ["Phase", this.phasing.element], finished = !result.description && this.job.task !== "reconstruct";
    this.tabs = tabs([this.fit && ["Curve", this.fit.element], !finished && phase, ["Overlay", this.overlays.element],
      ["Reference", this.referencing.element], ["Export", exportPanel(this)]].filter(Boolean));
    const quality = !finished && card(null, qualityPanel(result), correlation && scorePanel(result.scores));
    return h(correlation ? "div.viewer.wide" : "div.viewer", {}, stage, h("aside", {}, quality, this.tabs.element, this.list.element));
  }

  /** `cutOf` gives what the plot shows at the moment. */
  listen(plot, cutOf) {
    const pointOf = (place, from = cutOf().point ?? this.cursor) => {
      const point = from.slice();
      cutOf().dimensions.forEach((d, k) => (point[d] = place[k]));
      return this.within(point);
    };
    const peakAt = (pixel) => {
      const [toX, toY] = plot.scales(), marks = plot.hasPeaks ? plot.scene.marks : [];
      return this.nearest(marks.map(({ place, peak }) => [peak, Math.hypot(toX(place[0]) - pixel[0], toY(place[1]) - pixel[1])]));
    };
    plot.canvas.addEventListener("focus", () => (this.focused = plot.canvas));
    listen(plot, {
      view: (view, passing) => this.setView(view, cutOf(), passing),
      home: () => this.setView(plot.scene.axes.map(({ size }) => [0, size - 1]), cutOf()),
      level: (factor) => this.setLevel(this.scene.level * factor),
      redraw: () => this.redraw(),
      hover: (place) => ((this.hovered = place && { place, plot }), this.say()),
      pick: (pixel) => {
        if (this.fit?.tracks.waiting) return this.fit.tracks.put(pointOf(plot.placeAt(pixel)));
        const peak = peakAt(pixel), { left, top, width, height } = plot.box;
        this.goTo(peak?.point ?? pointOf(plot.placeAt(pixel)), peak);
        const inside = pixel[0] > left && pixel[0] < left + width && pixel[1] > top && pixel[1] < top + height;
        this.clickAdds(!peak && inside && plot.hasPeaks);
      },
      retract: () => this.retract(),
      grab: (pixel) => this.carrier(peakAt(pixel), (to, peak) => pointOf(plot.placeAt(to), peak.point)),
      step: (across, down, shifted) => {
        const { dimensions } = cutOf(), [x, y] = dimensions.map((d) => this.cursor[d]);
        if (shifted && this.scene.selected) this.nudge(this.axes.map((_, d) => [across, down][dimensions.indexOf(d)] ?? 0));
        else this.goTo(pointOf([Math.round(x) + across, Math.round(y) + down]));
      },
    });
  }

  toolbar() {
    const { scene } = this, top = this.job.result.tallest || 1;
    const box = (text, checked, set) => toggle(text, checked, (on) => (set(on), this.redraw()));
    const zoom = (text, label, factor) => h("button", {
      type: "button", "aria-label": label,
      onclick: () => {
        const cut = this.cut(), [view, axes, cursor] = [this.ranges, this.axes, this.cursor].map((all) => cut.dimensions.map((d) => all[d]));
        const seen = view.every(([low, high], k) => cursor[k] > low && cursor[k] < high);
        this.setView(zoomed({ view, axes }, [factor, factor], seen ? cursor : undefined), cut);
      },
    }, text);
    const toRanges = (ranges) => () => ((this.ranges = ranges()), (scene.passing = false), this.redraw());
    this.levelText = h("output");
    this.levelSlider = h("input", {
      type: "range", min: Math.log(this.lowest), max: Math.log(top), step: "any", "aria-label": "Lowest contour",
      oninput: ({ target }) => this.setLevel(Math.exp(target.value)),
    });
    this.setLevel(scene.level);
    const edit = box("Edit", false, (on) => (this.editing = on));
    edit.title = "A click adds a peak, and a drag moves one";
    this.editBox = edit.firstChild;
    return h("div.toolbar", {},
      h("div.slider", {}, h("span", {}, "Level"), this.levelSlider, this.levelText),
      h("div.group", {}, zoom("+", "Zoom in", 2 / 3), zoom("−", "Zoom out", 1.5),
        button("Fit", toRanges(() => this.aroundPeaks())),
        button("All", toRanges(() => this.axes.map(({ size }) => [0, size - 1])))),
      h("div.row", {}, box("Box zoom", false, (on) => (scene.boxZoom = on)), box("Peaks", true, (on) => (this.marking = on)),
        box("Labels", true, (on) => (scene.labels = on)), box("Traces", true, (on) => (scene.traces = on)), edit));
  }

  /** The plane of a series; and beyond 2D, which two dimensions are shown, and what of the others. */
  planeBar() {
    const { axes } = this, { series } = this.job.result;
    const members = series && this.memberSlider();
    this.allBox = toggle("All planes", false, (on) => ((this.allPlanes = on), this.reload()));
    this.sliders = [];
    if (axes.length === 2) return series && h("div.toolbar", {}, members, this.allBox);
    const pairs = axes.flatMap((a, i) => axes.map((b, j) => [`${i}${j}`, `${nucleus(a)} – ${nucleus(b)} (${a.name}${b.name})`]).slice(i + 1));
    this.pair = select(pairs, this.wanted.join(""), { "aria-label": "Plane", onchange: () => ((this.wanted = [...this.pair.value].map(Number)), this.reload()) });
    this.modes = select([["projection", "Projection"], ["plane", "One plane"], ...(this.strips ? [["strips", "Strips"]] : [])], this.mode, {
      "aria-label": "Projection or plane", onchange: () => this.setMode(this.modes.value),
    });
    this.sliders = axes.map((axis, d) => slider(nucleus(axis, axes), `Plane along ${axis.name}`, axis.size, (value) => this.setPlane(d, value)));
    return h("div.toolbar", {}, this.modes, this.pair, this.sliders.map(({ element }) => element), this.strips?.controls, members);
  }

  setPlane(d, point) {
    this.cursor[d] = clamp(point, 0, this.axes[d].size - 1);
    this.select(null);
    this.setMode("plane");
  }

  /** To the next or the last page of strips, plane of a series, or plane of the spectrum. */
  turn(way) {
    const { series } = this.job.result, d = this.axes.findIndex((_, k) => !this.wanted.includes(k));
    if (this.mode === "strips") return this.strips.turn(way);
    if (series) super.turn(way);
    else if (d >= 0) this.setPlane(d, Math.round(this.cursor[d]) + way);
  }

  /** `passing` is for the steps of a gesture. Strips keep their width. */
  setView(view, { dimensions }, passing = false) {
    dimensions.forEach((d, k) => (k || this.mode !== "strips") && (this.ranges[d] = view[k]));
    this.hovered = null;
    Object.assign(this.scene, { passing, view: this.dimensions.map((d) => this.ranges[d]) });
    this.redraw();
  }

  setLevel(level) {
    const { tallest, noise } = this.job.result;
    this.scene.level = clamp(level, Math.min(this.lowest, tallest || 1), tallest || 1);
    this.levelSlider.value = Math.log(this.scene.level);
    const times = +(this.scene.level / noise).toPrecision(2);
    show(this.levelText, times < 1e5 ? `${times} × noise` : this.scene.level.toPrecision(2));
    this.redraw();
  }

  setMode(mode) {
    this.mode = this.modes.value = mode;
    this.reload();
  }

  goTo(point, peak) {
    if (peak && this.mode === "strips") this.strips.reveal(this.within(point));
    super.goTo(point, peak);
  }

  /** Also turn to a plane that has the dimension of the choice. */
  preview(flags, name) {
    const d = "xyza".indexOf(name);
    if (flags && this.mode !== "strips" && this.pair && !this.wanted.includes(d)) this.pair.value = (this.wanted = [0, d || 1]).join("");
    super.preview(flags);
  }

  /** What the crosshair is in, as `Source` takes it. */
  cut() {
    const dimensions = this.mode === "strips" ? [0, this.strips.dimensions[0]] : this.wanted;
    const point = this.mode === "projection" ? null : this.cursor.map((p, d) => (dimensions.includes(d) ? 0 : Math.round(p)));
    return { dimensions, point, member: this.member };
  }

  /** One round of requests at a time, until what is on the screen is what is wanted. */
  async load() {
    for (;;) {
      const { mode, strips, edits } = this, inStrips = mode === "strips", cut = this.cut();
      if (strips) {
        strips.element.hidden = strips.controls.hidden = !inStrips;
        this.plots[0].canvas.hidden = this.pair.hidden = inStrips;
      }
      const cuts = inStrips ? strips.cuts() : [cut];
      const order = this.order(mode === "plane" ? cut.dimensions : []);
      const key = JSON.stringify([mode, cuts, inStrips && strips.count, edits.settings.overlays, edits.state.offsets, order, this.allPlanes]);
      if (key === this.shown?.key) return;
      const loaded = await Promise.all(cuts.map(async (own) => {
        const [others, overlays, planes, full] = await Promise.all([this.otherPlanes(own, order), this.overlays.layers(own), this.fetch(own, order), this.sources[1]?.plane(own)]);
        return { cut: own, layers: [...others, ...overlays], ...planes, full };
      }));
      const layout = `${cut.dimensions}${mode}`;
      this.shown = { key, mode, cut, order, ...(!inStrips && loaded[0]) };
      this.dimensions = cut.dimensions;
      this.scene.axes = cut.dimensions.map((d) => this.axes[d]);
      if (inStrips) strips.show(loaded);
      if (layout !== this.layout) {
        this.hovered = null;
        this.phasing.draw(mode !== "plane" && (() => this.setMode("plane")));
      }
      this.layout = layout;
      this.redraw(true);
    }
  }

  showAllPlanes() {
    if (this.axes.length === 2 && !this.allPlanes) this.allBox.firstChild.click();
  }

  /** The other planes of a series as layers, from blue to red. Of many, some are left out. */
  otherPlanes(cut, { preview }) {
    const { series } = this.job.result, count = this.allPlanes ? Math.min(series.planes, MOST_PLANES) : 0;
    const members = Array.from({ length: count }, (_, k) => Math.round((k * (series.planes - 1)) / (count - 1 || 1)));
    return Promise.all(members.filter((member) => member !== cut.member).map(async (member) => {
      const colour = rainbow(member / (series.planes - 1)), figure = this.layer({ ...cut, member }, `${colour}/${colour}55`);
      return { plane: await this.sources[0].plane({ ...cut, member, preview }), axes: this.axes, scale: 1, colours: { 1: colour, [-1]: `${colour}55` }, figure };
    }));
  }

  /** The colours of the spectrum itself. Among all planes, it takes its place in their rainbow. */
  get colours() {
    const colour = this.allPlanes && rainbow(this.shown.cut.member / (this.job.result.series.planes - 1));
    return colour ? { 1: colour, [-1]: `${colour}55` } : COLOURS;
  }

  /** What is on the screen, as the order of a figure. */
  view() {
    const { shown: { cut, mode }, axes, scene: { level }, colours } = this, inStrips = mode === "strips";
    const panes = inStrips ? this.strips.panes.filter((pane) => pane.cut) : [this.shown];
    const shifts = (point, dimensions) => dimensions.map((d) => ppmAt(axes[d], point[d]));
    const others = (panes[0]?.layers ?? []).filter(({ whole }) => whole || !inStrips).map(({ figure, scale }) => ({ ...figure, level: scale * level }));
    const layers = [{ ...this.layer(cut, `${colours[1]}/${colours[-1]}`), level }, ...others];
    const seen = ({ place }) => place.every((p, k) => (inStrips && !k) || (p >= this.ranges[cut.dimensions[k]][0] && p <= this.ranges[cut.dimensions[k]][1]));
    const named = new Set(panes.flatMap((pane) => this.marks(pane.cut).filter(seen)).map(({ peak }) => peak).filter(({ name }) => name));
    return {
      layers: this.allPlanes ? layers.sort((a, b) => (a.member ?? 1e9) - (b.member ?? 1e9)) : layers,
      ranges: cut.dimensions.map((d) => this.ranges[d].map((end) => ppmAt(axes[d], end))),
      peaks: [...named].map(({ name, point }) => ({ name, ppm: shifts(point, inStrips ? [0, 1, 2] : cut.dimensions) })),
      strips: !inStrips ? null : {
        along: axes[cut.dimensions[1]].name, width: +this.strips.width.value,
        roots: panes.map(({ cut: { name, point } }) => ({ name, ppm: shifts(point, [0, this.strips.dimensions[1]]) })),
      },
    };
  }

  /** The peaks in a cut or next to it. Of those that were only picked, the ones that have a contour. */
  marks({ dimensions: [across, down], point: at }) {
    const { dragged, scene } = this, least = this.peaks === this.edits.picked ? scene.level : 0;
    const inPlane = (point) => !at || point.every((p, d) => d === across || d === down || Math.abs(p - Math.round(at[d])) <= 1);
    return !this.marking ? [] : this.peaks.filter((peak) => (peak === scene.selected || !(Math.abs(peak.height) < least)) && inPlane(peak.point))
      .map((peak) => {
        const { point } = dragged?.peak === peak ? dragged : peak;
        return { peak, place: [point[across], point[down]] };
      });
  }

  draw() {
    if (!this.shown) return;
    const { scene, dimensions, cursor, shown, plots: [own, full] } = this, { series } = this.job.result;
    scene.axes = dimensions.map((d) => this.axes[d]);
    scene.view = dimensions.map((d) => this.ranges[d]);
    scene.cursor = dimensions.map((d) => cursor[d]);
    scene.measured = shown.cut.member === series?.lead;
    if (shown.mode === "strips") this.strips.draw();
    else {
      if (this.stale) own.plane = this.phasing.mixed(shown.plane, shown.twin, shown.order);
      if (full) own.other = full.plane = shown.full;
      this.stale = false;
      own.hasPeaks = !this.previewing;
      Object.assign(scene, { layers: shown.layers, colours: this.colours, marks: this.marks(shown.cut) });
      scene.drawTracks = this.fit && ((pen, toPixel) => drawTracks(pen, this.fit.tracks.lines(dimensions), toPixel));
      for (const plot of this.plots) plot.draw();
    }
    this.sliders.forEach(({ element, range, text }, d) => {
      element.hidden = this.mode === "strips" || this.wanted.includes(d);
      range.value = Math.round(cursor[d]);
      show(text, this.mode === "projection" ? "all" : `${shift(this.axes[d], ppmAt(this.axes[d], +range.value))} ppm`);
    });
    this.drawPanels(shown.cut.member);
  }

  /** The shifts and height under the pointer, or else at the crosshair. */
  say() {
    const { place: hovered, plot } = this.hovered ?? {};
    const inside = hovered?.every((point, k) => point >= plot.scene.view?.[k][0] && point <= plot.scene.view[k][1]);
    const place = inside ? hovered : this.scene.cursor;
    if (!place) return;
    const heights = this.plots.filter(({ plane }) => plane && this.shown.mode !== "strips").map((own) =>
      (own.valueAt(place) / this.unit.size).toFixed(1) + (this.unit.name && ` × ${this.unit.name}`));
    const shifts = this.dimensions.map((d, k) => `${nucleus(this.axes[d], this.axes)} ${shift(this.axes[d], ppmAt(this.axes[d], place[k]))}`);
    show(this.readout, `${shifts.join(", ")} ppm`, heights.length > 0 && `; height ${heights.join(" against ")}`);
  }
}
