// The tracks of a titration: drawing them, and putting a peak where it really lies in one plane.
//
// A correction is {plane, ppm}, and is kept with its peak as one of its `track`.

import { button, errorBox, h, show } from "./dom.js";
import { COLOURS, pointAt, rainbow, stroke } from "./plot.js";

const DOUBTFUL = "#d55e00";

export class Tracks {
  constructor(viewer) {
    Object.assign(this, { viewer, errors: errorBox(), tools: h("div.tools") });
    this.element = h("div.panel", {}, this.tools, this.errors.element);
  }

  /** A fit has come. The first with tracks brings all the planes into view. */
  show() {
    const { viewer } = this, before = this.any;
    this.any = viewer.peaks.some((peak) => viewer.fit.of(peak).track);
    if (this.any && !before) viewer.showAllPlanes?.();
    viewer.redraw();
  }

  /** What to draw in a plane of these dimensions. */
  lines(dimensions) {
    const { peaks, scene, fit, job: { result: { axes } } } = this.viewer, place = (ppm) => dimensions.map((d) => pointAt(axes[d], ppm[d]));
    return !this.any ? [] : peaks.map((peak) => {
      const { track = [], sure } = fit.of(peak);
      return { places: track.map(place), sure, bold: peak === scene.selected, marks: (peak.track ?? []).map(({ ppm }) => place(ppm)) };
    });
  }

  /** A click on the spectrum is the correction that was asked for. */
  put(point) {
    const { viewer } = this, { member: plane, scene: { selected }, list } = viewer, cut = viewer.cut();
    this.waiting = null;
    this.errors.queue(async () => {
      const ppm = list.shifts(await list.top(cut, point)), peak = list.latest(selected);
      list.replace(peak, [{ ...peak, track: [...(peak.track ?? []).filter((own) => own.plane !== plane), { plane, ppm }] }]);
    })();
    this.draw();
  }

  draw() {
    const { viewer } = this, { selected } = viewer.scene, shown = [this.any, selected, viewer.member, this.waiting === selected];
    if (this.drawn?.every((own, k) => own === shown[k])) return;
    this.drawn = shown;
    if (this.waiting !== selected) this.waiting = null;
    const wait = (peak) => () => ((this.waiting = peak), this.draw());
    show(this.tools, this.any && selected && (this.waiting
      ? [h("span", { role: "status" }, `Click where it lies in plane ${viewer.member + 1}.`), button("Cancel", wait(null))]
      : [button(`Correct it in plane ${viewer.member + 1}`, wait(selected)),
        selected.track?.length > 0 && button("Drop its corrections", () => viewer.list.replace(selected, [{ ...selected, track: [] }]), "quiet")]));
  }
}

export function drawTracks(pen, lines, toPixel) {
  for (const { places, sure, bold, marks } of lines) {
    const pixels = places.map(toPixel);
    pen.setLineDash(sure ? [] : [4, 3]);
    stroke(pen, pixels, sure ? COLOURS.ink : DOUBTFUL, bold ? 2 : 1);
    pen.setLineDash([]);
    (bold ? pixels : []).forEach(([x, y], k) => {
      pen.fillStyle = rainbow(k / (pixels.length - 1));
      pen.fillRect(x - 3, y - 3, 6, 6);
    });
    for (const [x, y] of marks.map(toPixel)) stroke(pen, [[x - 7, y], [x, y - 7], [x + 7, y], [x, y + 7], [x - 7, y]], COLOURS.peak, 1.5);
  }
}
