// The spectrum viewer: which plane is shown and where the crosshair is, and the controls for both.

import { get, request } from "./api.js";
import { button, card, clamp, h, nucleus, select, show } from "./dom.js";
import { fitted, listen, zoomed } from "./gestures.js";
import { PeakTable, correlationPlot, heightUnit, qualityPanel, scorePanel, shift } from "./panels.js";
import { Phasing } from "./phase.js";
import { Plot, pointAt, ppmAt } from "./plot.js";

const SNAP = 12; // pixels within which a click means a peak
const HELP = "Scroll or pinch to zoom, drag to pan, shift-drag for a box. Click for traces; double-click to zoom out.";

export async function viewer(job, rerun, signal) {
  const [table, correlation] = await Promise.all([
    get(`/jobs/${job.id}/peaks`, signal),
    job.result.scores && get(`/jobs/${job.id}/correlation`, signal),
  ]);
  const made = new Viewer(job, table, correlation, rerun, signal);
  await made.load();
  return made.element;
}

class Viewer {
  constructor(job, table, correlation, rerun, signal) {
    const { result } = job, { axes } = result;
    Object.assign(this, { job, axes, signal, unit: heightUnit(result.tallest) });
    this.peaks = table.ppm.map((ppm, k) => ({
      ppm, number: k + 1, height: table.height[k], error: table.error[k],
      point: ppm.map((value, d) => pointAt(axes[d], value)),
    }));
    this.dimensions = this.wanted = [0, 1]; // of the plane on the screen, and of the one asked for
    this.projected = axes.length > 2;
    this.cursor = this.peaks[0]?.point.slice() ?? axes.map(({ size }) => size >> 1);
    this.ranges = this.aroundPeaks();
    this.scene = { traces: true, boxZoom: false, marks: [], selected: this.peaks[0] };
    this.marking = true;
    // Low enough for the cross peaks beside a diagonal, but above the noise.
    const height = (rank) => Math.abs(this.peaks[Math.floor(rank * this.peaks.length)]?.height ?? result.tallest);
    const wanted = Math.min(height(0.05) / 30, height(0.5) / 2);
    this.lowest = Math.max(result.noise / 2, result.tallest / 1e5) || 1;
    this.scene.level = Math.min(Math.max(6 * result.noise, wanted), result.tallest / 2) || 1;

    this.plots = (correlation ? ["Reconstructed spectrum", "Fully sampled spectrum"] : ["Spectrum"])
      .map((label) => this.makePlot(label));
    this.phasing = new Phasing(job, this.scene, rerun, () => this.redraw(true));
    this.table = new PeakTable(this.peaks, result, (peak) => this.goTo(peak.point, peak));
    this.table.select(this.scene.selected);
    this.readout = h("output.readout");
    this.problem = h("p.error", { role: "alert" });
    this.element = this.layOut(correlation);
  }

  layOut(correlation) {
    const { result } = this.job, [own, full] = this.plots;
    const figure = (caption, ...content) => h("figure", {}, h("figcaption", {}, caption), content);
    const pictures = !correlation ? own.canvas : h("div.compared", {},
      figure("Reconstructed", own.canvas), figure("Fully sampled", full.canvas),
      figure("Peak correlation", correlationPlot(correlation,
        (ppm) => this.goTo(ppm.map((value, d) => pointAt(this.axes[d], value))))));
    const stage = h("section.card.stage", {}, this.toolbar(), this.planeBar(), this.problem, pictures,
      h("div.status", {}, this.readout, h("small", {}, HELP)));
    const quality = card(null, qualityPanel(result), correlation && scorePanel(result.scores));
    const peaks = card(`${this.peaks.length} peak${this.peaks.length === 1 ? "" : "s"}`, this.table.element);
    peaks.classList.add("grows");
    return h(correlation ? "div.viewer.wide" : "div.viewer", {}, stage,
      h("aside", {}, quality, card("Phase", this.phasing.element), peaks));
  }

  makePlot(label) {
    const plot = new Plot(this.scene, label), observer = new ResizeObserver(() => this.redraw());
    observer.observe(plot.canvas);
    this.signal.addEventListener("abort", () => observer.disconnect());
    listen(plot, {
      view: (view) => this.setView(view),
      home: () => this.setView(this.scene.axes.map(({ size }) => [0, size - 1])),
      level: (factor) => this.setLevel(this.scene.level * factor),
      redraw: () => this.redraw(),
      hover: (place) => this.say(place),
      pick: (pixel) => this.pick(plot, pixel),
      step: (...steps) => this.moveTo(this.scene.cursor.map((point, k) => Math.round(point) + steps[k])),
    });
    return plot;
  }

  toolbar() {
    const { scene } = this, top = this.job.result.tallest || 1;
    const toggle = (text, checked, set) => h("label.check", {},
      h("input", { type: "checkbox", checked, onchange: ({ target }) => (set(target.checked), this.redraw()) }), text);
    const zoom = (text, label, factor) => h("button", {
      type: "button", "aria-label": label,
      onclick: () => {
        const seen = scene.view.every(([low, high], k) => scene.cursor[k] > low && scene.cursor[k] < high);
        this.setView(zoomed(scene, [factor, factor], seen ? scene.cursor : undefined));
      },
    }, text);
    const toRanges = (ranges) => () => ((this.ranges = ranges()), this.redraw());
    this.levelText = h("output");
    this.levelSlider = h("input", {
      type: "range", min: Math.log(this.lowest), max: Math.log(top), step: "any", "aria-label": "Lowest contour",
      oninput: ({ target }) => this.setLevel(Math.exp(target.value)),
    });
    this.setLevel(scene.level);
    return h("div.toolbar", {},
      h("div.slider", {}, h("span", {}, "Level"), this.levelSlider, this.levelText),
      h("div.group", {}, zoom("+", "Zoom in", 2 / 3), zoom("−", "Zoom out", 1.5),
        button("Fit", toRanges(() => this.aroundPeaks())),
        button("All", toRanges(() => this.axes.map(({ size }) => [0, size - 1])))),
      h("div.row", {}, toggle("Box zoom", false, (on) => (scene.boxZoom = on)),
        toggle("Peaks", true, (on) => (this.marking = on)), toggle("Traces", true, (on) => (scene.traces = on))));
  }

  /** Beyond 2D: which two dimensions are shown, and whether the others are projected or fixed. */
  planeBar() {
    const { axes } = this;
    this.sliders = [];
    if (axes.length === 2) return null;
    const pairs = axes.flatMap((a, i) => axes.map((b, j) => [`${i}${j}`, `${nucleus(a)} – ${nucleus(b)} (${a.name}${b.name})`]).slice(i + 1));
    const pair = select(pairs, "01", { "aria-label": "Plane", onchange: () => ((this.wanted = [...pair.value].map(Number)), this.reload()) });
    this.mode = select([["projection", "Projection"], ["plane", "One plane"]], "projection", {
      "aria-label": "Projection or plane", onchange: () => this.setProjected(this.mode.value === "projection"),
    });
    this.sliders = axes.map((axis, d) => {
      const text = h("output"), range = h("input", {
        type: "range", min: 0, max: axis.size - 1, "aria-label": `Plane along ${axis.name}`,
        oninput: () => {
          this.cursor[d] = +range.value;
          this.select(null);
          this.setProjected(false);
        },
      });
      return { text, range, element: h("div.slider", {}, h("span", {}, nucleus(axis, axes)), range, text) };
    });
    return h("div.toolbar", {}, pair, this.mode, this.sliders.map(({ element }) => element));
  }

  aroundPeaks() {
    return this.axes.map((axis, d) => {
      const points = this.peaks.slice(0, 5000).map(({ point }) => point[d]);
      if (!points.length) return [0, axis.size - 1];
      const [low, high] = [Math.min(...points), Math.max(...points)];
      const margin = Math.max((high - low) / 12, axis.size / 50, 6);
      return [Math.max(low - margin, 0), Math.min(high + margin, axis.size - 1)];
    });
  }

  setView(view) {
    this.scene.view = view;
    this.dimensions.forEach((d, k) => (this.ranges[d] = view[k]));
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

  setProjected(projected) {
    this.projected = projected;
    this.mode.value = projected ? "projection" : "plane";
    this.reload();
  }

  select(peak) {
    this.scene.selected = peak;
    this.table.select(peak);
  }

  pick(plot, pixel) {
    const scales = plot.scales();
    let nearest = null, least = SNAP;
    for (const mark of this.scene.marks) {
      const distance = Math.hypot(...mark.place.map((point, k) => scales[k](point) - pixel[k]));
      if (distance < least) [nearest, least] = [mark, distance];
    }
    if (nearest) this.goTo(this.peaks[nearest.number - 1].point, this.peaks[nearest.number - 1]);
    else this.moveTo(plot.placeAt(pixel));
  }

  /** Move the crosshair within the plane. */
  moveTo(place) {
    const point = this.cursor.slice();
    this.dimensions.forEach((d, k) => (point[d] = clamp(place[k], 0, this.axes[d].size - 1)));
    this.goTo(point);
  }

  /** Move it to a point of the spectrum, and bring that into view. */
  goTo(point, peak = null) {
    this.cursor = point.slice();
    this.select(peak);
    this.ranges = this.ranges.map(([low, high], d) => point[d] >= low && point[d] <= high ? [low, high]
      : fitted([point[d] - (high - low) / 2, point[d] + (high - low) / 2], this.axes[d]));
    this.reload();
  }

  query() {
    const fixed = this.axes.map(({ name }, d) =>
      this.projected || this.wanted.includes(d) ? "" : `&${name}=${Math.round(this.cursor[d])}`);
    return `plane=${this.wanted.map((d) => this.axes[d].name).join("")}${fixed.join("")}`;
  }

  reload() {
    this.redraw();
    this.loading ??= this.load()
      .then(() => show(this.problem), (error) => show(this.problem, error.message))
      .finally(() => (this.loading = null));
  }

  /** One request at a time, until the plane on the screen is the one that is wanted. */
  async load() {
    while (this.shown !== this.query()) {
      const query = this.query(), { wanted, projected } = this;
      const [width, height] = wanted.map((d) => this.axes[d].size);
      const planes = await Promise.all(["spectrum", "reference"].slice(0, this.plots.length).map(async (of) => {
        const response = await request("GET", `/jobs/${this.job.id}/plane?of=${of}&${query}`, { signal: this.signal });
        return { values: new Float32Array(await response.arrayBuffer()), width, height };
      }));
      const layout = `${wanted}${projected}`;
      Object.assign(this, { planes, shown: query, dimensions: wanted });
      this.scene.axes = wanted.map((d) => this.axes[d]);
      if (layout !== this.layout) {
        if (projected) this.phasing.reset();
        this.phasing.draw(projected && (() => this.setProjected(false)));
      }
      this.layout = layout;
      this.redraw(true);
    }
  }

  redraw(phased = false) {
    this.stale ||= phased;
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      if (this.planes) this.draw();
    });
  }

  draw() {
    const { scene, dimensions, cursor, plots: [own, full] } = this;
    if (this.stale) own.plane = this.phasing.preview(this.planes[0]);
    if (full) own.other = full.plane = this.planes[1];
    this.stale = false;
    own.hasPeaks = !this.phasing.active;
    const inPlane = ({ point }) => this.projected || point.every((p, d) => dimensions.includes(d) || Math.abs(p - Math.round(cursor[d])) <= 1);
    scene.view = dimensions.map((d) => this.ranges[d]);
    scene.cursor = dimensions.map((d) => cursor[d]);
    scene.marks = !this.marking ? [] : this.peaks.filter((peak) => Math.abs(peak.height) >= scene.level && inPlane(peak))
      .map(({ point, number }) => ({ number, place: dimensions.map((d) => point[d]) }));
    this.sliders.forEach(({ element, range, text }, d) => {
      element.hidden = this.wanted.includes(d);
      range.value = Math.round(cursor[d]);
      show(text, this.projected ? "all" : `${shift(this.axes[d], ppmAt(this.axes[d], +range.value))} ppm`);
    });
    for (const plot of this.plots) plot.draw();
    this.say(null);
  }

  /** The shifts and height under the pointer, or else at the crosshair. */
  say(hovered) {
    const { axes, view, cursor } = this.scene;
    if (!this.plots[0].plane) return;
    const inside = hovered?.every((point, k) => point >= view[k][0] && point <= view[k][1]);
    const place = inside ? hovered : cursor;
    const heights = this.plots.map((plot) =>
      (plot.valueAt(place) / this.unit.size).toFixed(1) + (this.unit.name && ` × ${this.unit.name}`));
    const shifts = axes.map((axis, k) => `${nucleus(axis, this.axes)} ${shift(axis, ppmAt(axis, place[k]))}`);
    show(this.readout, `${shifts.join(", ")} ppm; height ${heights.join(" against ")}`);
  }
}
