// The viewer of a 1D spectrum, or of one of a series over the rest, with the same tools for peaks.

import { button, clamp, h, nucleus, prose, show, table, tabs, toggle } from "./dom.js";
import { exportPanel } from "./exports.js";
import { FitPanel } from "./fit.js";
import { fitted, listen } from "./gestures.js";
import { shift } from "./panels.js";
import { PeakPanel } from "./peaks.js";
import { Phasing } from "./phase.js";
import { COLOURS, FONT, Plot, clip, freeSpace, pointAt, ppmAt, shortened, stroke, ticks } from "./plot.js";
import { Referencing } from "./reference.js";
import { Source } from "./source.js";
import { Tools } from "./tools.js";
import { drawTracks } from "./tracks.js";

const BEHIND = 16; // spectra, evenly spaced
const LABELLED = 50; // a figure labels the peaks down to this part of its height
const UP = { size: 5 }; // an axis for the gestures, too short to be zoomed

export class Traces extends Tools {
  constructor(job, edits, signal) {
    super(job, edits, signal);
    const [axis] = this.axes, { series, tallest } = job.result;
    Object.assign(this.scene, { axes: [axis, UP], traces: false, level: tallest || 1 });
    this.takeView();
    this.sources = [new Source(job, signal)];
    this.plot = new Plot(this.scene, "Spectra");
    this.list = new PeakPanel(this);
    this.referencing = new Referencing(this);
    this.phasing = new Phasing(this);
    this.phasing.draw();
    this.fit = series && new FitPanel(this);
    this.tabs = tabs([series && ["Curve", this.fit.element], job.result.description && ["Phase", this.phasing.element],
      job.result.integrals && ["Integrals", this.integralTable()], ["Reference", this.referencing.element], ["Export", exportPanel(this)]].filter(Boolean));
    const edit = toggle("Edit", false, (on) => (this.editing = on)), zoom = (range) => () => ((this.ranges = range()), this.redraw());
    this.editBox = edit.firstChild;
    this.element = h("div.viewer", {}, h("section.card.stage", {},
      h("div.toolbar", {}, series && this.memberSlider(), h("div.group", {},
        button("Taller", () => this.magnify(2)), button("Lower", () => this.magnify(0.5)),
        button("Fit", zoom(() => this.aroundPeaks())), button("All", zoom(() => [[0, axis.size - 1]]))), edit),
      this.problem, this.unsaved, this.plot.canvas, this.statusBar()), h("aside", {}, this.tabs.element, this.list.element));
    this.start([this.plot.canvas]);

    const at = (pixel) => this.within(this.plot.placeAt(pixel).slice(0, 1));
    const peakAt = ([x]) => this.nearest(this.peaks.map((peak) => [peak, Math.abs(this.plot.scales()[0](peak.point[0]) - x)]));
    listen(this.plot, {
      view: ([range]) => ((this.ranges = [fitted(range, axis)]), this.redraw()),
      home: zoom(() => [[0, axis.size - 1]]),
      level: (factor) => this.magnify(1 / factor),
      redraw: () => this.redraw(),
      hover: (place) => ((this.hovered = place), this.say()),
      pick: (pixel) => {
        if (this.fit?.tracks.waiting) return this.fit.tracks.put(at(pixel));
        const peak = peakAt(pixel);
        this.goTo(peak?.point ?? at(pixel), peak);
        this.clickAdds(!peak);
      },
      retract: () => this.retract(),
      grab: (pixel) => this.carrier(peakAt(pixel), at),
      step: (across, up, shifted) => {
        if (up) this.magnify(1.4 ** up);
        else if (shifted && this.scene.selected) this.nudge([across]);
        else this.goTo([Math.round(this.cursor[0]) + across]);
      },
    });
  }

  /** The job's integrals, on the referenced scale. */
  get integrals() {
    const [offset] = this.edits.state.offsets;
    return (this.job.result.integrals ?? []).map((own) => ({ ...own, ppm: own.ppm.map((end) => end + offset) }));
  }

  integralTable() {
    this.integralRows = h("div.integrals");
    return h("div.panel", {}, this.integralRows, h("small", {}, prose("For your own regions, run it again with --integrate LOW:HIGH=NUCLEI,…")));
  }

  /** What is on the screen, as the order of a figure. */
  view() {
    const { axes: [axis], ranges: [[from, to]], scene: { level } } = this;
    const seen = this.peaks.filter(({ point: [at], height }) => at >= from && at <= to && Math.abs(height) > level / LABELLED);
    return {
      layers: [{ ...this.layer({ dimensions: [0], member: this.member }, "#000000"), level: 1.15 * level }], ranges: [[from, to].map((end) => ppmAt(axis, end))],
      peaks: seen.map(({ name, point }) => ({ name, ppm: [ppmAt(axis, point[0])] })),
    };
  }

  magnify(factor) {
    const top = this.job.result.tallest || 1;
    this.scene.level = clamp(this.scene.level / factor, top / 1e5, top);
    this.redraw();
  }

  cut() {
    return { dimensions: [0], point: this.cursor, member: this.member };
  }

  turn(way) {
    if (this.job.result.series) super.turn(way);
  }

  async load() {
    for (let order; JSON.stringify((order = this.order([0]))) !== JSON.stringify(this.shown?.order);) {
      this.shown = { order, ...(await this.fetch({ dimensions: [0] }, order)) };
      this.redraw(true);
    }
  }

  draw() {
    if (!this.shown) return;
    if (this.stale) {
      const { values, width, height } = this.phasing.mixed(this.shown.plane, this.shown.twin, this.shown.order);
      this.rows = Array.from({ length: height }, (_, k) => values.subarray(k * width, (k + 1) * width));
      this.bottom = values.reduce((low, value) => Math.min(low, value), 0) / (this.job.result.tallest || 1);
      this.stale = false;
    }
    const { plot, scene, rows, axes: [axis], ranges: [[from, to]] } = this;
    Object.assign(scene, { view: [[from, to], [0, UP.size - 1]], cursor: [this.cursor[0], 0] });
    const { box } = plot, { left, top, width, height } = box, [toX] = plot.scales(), pen = plot.pen(plot.canvas);
    const low = Math.min(this.bottom, this.integralRows ? -0.08 : -0.05) * scene.level, toY = (value) => top + height * (1 - (value - low) / (1.15 * scene.level - low));
    Object.assign(pen, { strokeStyle: COLOURS.soft, fillStyle: COLOURS.soft, textAlign: "center", font: FONT });
    pen.strokeRect(left - 0.5, top - 0.5, width + 1, height + 1);
    for (const [ppm, text] of ticks(ppmAt(axis, to), ppmAt(axis, from), width / 70)) {
      pen.fillRect(Math.round(toX(pointAt(axis, ppm))), top + height + 1, 1, 4);
      pen.fillText(text, toX(pointAt(axis, ppm)), top + height + 18);
    }
    pen.fillText(`${nucleus(axis)} (ppm)`, left + width / 2, top + height + 36);
    clip(pen, box);
    // Each pixel keeps the lowest and the highest of its points.
    const group = Math.max(1, Math.floor((to - from) / width)), line = (row) => {
      const points = [];
      for (let k = Math.floor(from); k <= Math.ceil(to); k += group) {
        const part = row.subarray(k, k + group);
        for (const value of new Set([Math.min(...part), Math.max(...part)])) points.push([toX(k + (group - 1) / 2), toY(value)]);
      }
      return points;
    };
    for (let k = 0; k < rows.length; k += Math.ceil(rows.length / BEHIND)) stroke(pen, line(rows[k]), COLOURS.line);
    stroke(pen, line(rows[this.member ?? 0]), COLOURS[1]);
    stroke(pen, [[toX(this.cursor[0]), top], [toX(this.cursor[0]), top + height]], "#5b667555");
    // A track runs down the picture, from the first plane to the last.
    const tracks = (this.fit?.tracks.lines([0]) ?? []).map((own) => ({ ...own, places: own.places.map(([at], k) => [at, k]), marks: own.marks.map(([at]) => [at, -1]) }));
    drawTracks(pen, tracks, ([at, k]) => [toX(at), top + 44 + (80 * k) / rows.length]);
    const isFree = freeSpace(0), integrals = this.previewing ? [] : this.integrals;
    for (const { ppm, relative } of integrals) {
      const [a, b] = ppm.map((end) => toX(pointAt(axis, end))), foot = top + height - 18;
      stroke(pen, [[a, foot - 4], [a, foot], [b, foot], [b, foot - 4]], COLOURS.soft);
      if (isFree((a + b) / 2 - 14, foot, 28, 1)) pen.fillText(relative.toFixed(2), (a + b) / 2, foot + 13);
    }
    if (this.integralRows && this.listed !== this.edits.state.offsets) {
      this.listed = this.edits.state.offsets;
      show(this.integralRows, table(["ppm", "Integral", ""], this.integrals.map(({ ppm, relative, remark }) =>
        [ppm.map((end) => shift(axis, end)).join(" to "), relative.toFixed(2), remark])));
    }
    pen.fillStyle = COLOURS.peak;
    for (const peak of this.previewing ? [] : [scene.selected, ...this.peaks].filter(Boolean)) {
      const x = toX((this.dragged?.peak === peak ? this.dragged : peak).point[0]), text = shortened(peak.name || String(peak.number), 20);
      if (x < left || x > left + width) continue;
      stroke(pen, [[x, top + 18], [x, top + 28]], COLOURS.peak, peak === scene.selected ? 3 : 1);
      if (isFree(x - 4 * text.length, 0, 8 * text.length, 1)) pen.fillText(text, x, top + 14);
    }
    pen.fillStyle = "#1d5fa822";
    if (plot.band) pen.fillRect(plot.band[0][0], top, plot.band[1][0] - plot.band[0][0], height);
    this.drawPanels(this.member);
  }

  say() {
    if (!this.rows) return;
    const [point] = this.within([(this.hovered ?? this.cursor)[0]]), { axes: [axis], unit } = this;
    const height = (this.rows[this.member ?? 0][Math.round(point)] / unit.size).toFixed(1) + (unit.name && ` × ${unit.name}`);
    show(this.readout, `${nucleus(axis)} ${shift(axis, ppmAt(axis, point))} ppm; height ${height}`);
  }
}
