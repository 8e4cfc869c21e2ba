// One contour plot on a canvas, with its ppm axes, crosshair, traces and peaks.
//
// Places are in points of the spectrum. Point 0 has the highest shift, and lies left and below.

import { contours, resample } from "./contours.js";
import { clamp, h, nucleus } from "./dom.js";

const COLOURS = { 1: "#1d5fa8", [-1]: "#d9730d", ink: "#1c2430", soft: "#5b6675", line: "#c9d0da", peak: "#b3203c" };
const TRACE_RANGE = 100; // times the lowest contour: lowering that magnifies the feet of tall peaks
const FONT = "12px system-ui, sans-serif";

export const ppmAt = (axis, point) => axis.first_ppm + point * axis.step_ppm;
export const pointAt = (axis, ppm) => (ppm - axis.first_ppm) / axis.step_ppm;

/** Round values between two ends, about `count` of them, with the decimals that they need. */
export function ticks(low, high, count) {
  const rough = (high - low) / Math.max(count, 1.5), power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const decimals = clamp(-Math.floor(Math.log10(step) + 1e-9), 0, 8), found = [];
  for (let k = Math.ceil(low / step); k * step <= high; k++) found.push([k * step, (k * step).toFixed(decimals)]);
  return found;
}

/** Several plots may share one `scene`: {axes, view, level, cursor, traces, marks, selected}. */
export class Plot {
  constructor(scene, label) {
    this.scene = scene;
    this.canvas = h("canvas", { tabindex: 0, role: "img", "aria-label": label });
    this.layer = document.createElement("canvas"); // the contours, kept while only the crosshair moves
    this.plane = this.other = this.band = null;
  }

  /** The contours' rectangle, in CSS pixels. */
  get box() {
    const { clientWidth, clientHeight } = this.canvas;
    const room = this.scene.traces ? clamp(clientWidth / 9, 36, 84) : 8;
    return { left: 58, top: room, width: clientWidth - 58 - room, height: clientHeight - 40 - room, room };
  }

  /** From a place to pixels, for each of the two axes. */
  scales({ left, top, width, height } = this.box) {
    const [[x0, x1], [y0, y1]] = this.scene.view;
    return [(x) => left + ((x - x0) / (x1 - x0)) * width, (y) => top + ((y1 - y) / (y1 - y0)) * height];
  }

  placeAt([x, y]) {
    const { left, top, width, height } = this.box, [[x0, x1], [y0, y1]] = this.scene.view;
    return [x0 + ((x - left) / width) * (x1 - x0), y1 - ((y - top) / height) * (y1 - y0)];
  }

  valueAt([x, y]) {
    const { values, width, height } = this.plane;
    return values[clamp(Math.round(y), 0, height - 1) * width + clamp(Math.round(x), 0, width - 1)];
  }

  draw() {
    const { canvas, box } = this;
    if (!this.plane || box.width < 20) return;
    const pen = this.#pen(canvas), scales = this.scales(box);
    this.#drawContours(box, scales);
    pen.drawImage(this.layer, 0, 0, canvas.width / devicePixelRatio, canvas.height / devicePixelRatio);
    this.#drawAxes(pen, box, scales);
    if (this.scene.traces) for (const k of [0, 1]) this.#drawTrace(pen, box, scales[k], k);
    clip(pen, box);
    this.#drawMarks(pen, box, scales);
  }

  #pen(canvas) {
    canvas.width = Math.round(this.canvas.clientWidth * devicePixelRatio);
    canvas.height = Math.round(this.canvas.clientHeight * devicePixelRatio);
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = FONT;
    return pen;
  }

  #drawContours(box, [toX, toY]) {
    const { view, level } = this.scene, key = JSON.stringify([view, level, box, devicePixelRatio]);
    if (this.drawn?.key === key && this.drawn.plane === this.plane) return;
    this.drawn = { key, plane: this.plane };
    const pen = this.#pen(this.layer), grid = resample(this.plane, view, [box.width, box.height]);
    const [x0, y0] = [toX(grid.origin[0]), toY(grid.origin[1])];
    const [dx, dy] = [toX(grid.origin[0] + grid.step[0]) - x0, toY(grid.origin[1] + grid.step[1]) - y0];
    clip(pen, box);
    pen.lineWidth = 1 / devicePixelRatio; // hairlines are drawn many times faster
    let dropped = 0;
    for (const sign of [-1, 1]) {
      const found = contours(grid, level, sign);
      dropped += found.dropped;
      pen.strokeStyle = COLOURS[sign];
      for (const line of found.segments) {
        pen.beginPath();
        for (let k = 0; k < line.length; k += 4) {
          pen.moveTo(x0 + line[k] * dx, y0 + line[k + 1] * dy);
          pen.lineTo(x0 + line[k + 2] * dx, y0 + line[k + 3] * dy);
        }
        pen.stroke();
      }
    }
    if (dropped) {
      pen.fillStyle = "#fff";
      pen.fillRect(box.left, box.top, box.width, 22);
      pen.fillStyle = COLOURS.ink;
      pen.fillText("The lowest contours are too dense to draw. Zoom in.", box.left + 8, box.top + 15);
    }
  }

  #drawAxes(pen, { left, top, width, height }, scales) {
    const { axes, view } = this.scene, bottom = top + height;
    const title = (axis) => `${nucleus(axis, axes)} (ppm)`;
    pen.strokeStyle = pen.fillStyle = COLOURS.soft;
    pen.strokeRect(Math.round(left) - 0.5, Math.round(top) - 0.5, Math.round(width) + 1, Math.round(height) + 1);
    pen.textBaseline = "middle";
    axes.forEach((axis, k) => {
      pen.textAlign = k ? "right" : "center";
      for (const [ppm, text] of ticks(ppmAt(axis, view[k][1]), ppmAt(axis, view[k][0]), k ? height / 45 : width / 60)) {
        const at = Math.round(scales[k](pointAt(axis, ppm)));
        pen.fillRect(...(k ? [left - 5, at, 4, 1] : [at, bottom + 1, 1, 4]));
        pen.fillText(text, ...(k ? [left - 7, at] : [at, bottom + 14]));
      }
    });
    pen.fillStyle = COLOURS.ink;
    pen.textAlign = "center";
    pen.fillText(title(axes[0]), left + width / 2, bottom + 32);
    pen.save();
    pen.rotate(-Math.PI / 2);
    pen.fillText(title(axes[1]), -top - height / 2, 8);
    pen.restore();
  }

  /** The row (k = 0) or column through the crosshair, over that of the `other` plane if there is one. */
  #drawTrace(pen, { left, top, width, height, room }, scale, k) {
    const { view, cursor, level, selected, axes } = this.scene;
    const first = Math.max(0, Math.floor(view[k][0])), last = Math.min(axes[k].size - 1, Math.ceil(view[k][1]));
    const fixed = clamp(Math.round(cursor[1 - k]), 0, axes[1 - k].size - 1);
    const lines = [this.other, this.plane].filter(Boolean).map((plane) =>
      Array.from({ length: last - first + 1 }, (_, i) =>
        plane.values[k ? (first + i) * plane.width + fixed : fixed * plane.width + first + i]));
    const bar = selected && this.hasPeaks ? [selected.height - selected.error, selected.height + selected.error] : [];
    let [low, high] = [-level, 2 * level];
    for (const value of [...lines.flat(), ...bar]) [low, high] = [Math.min(low, value), Math.max(high, value)];
    [low, high] = [Math.max(low, -TRACE_RANGE * level), Math.min(high, TRACE_RANGE * level)];
    const place = (point, value) => {
      const out = 5 + ((value - low) / (high - low)) * (room - 9);
      return k ? [left + width + out, scale(point)] : [scale(point), top - out];
    };
    pen.save();
    clip(pen, k ? { left: left + width, top, width: room, height } : { left, top: 0, width, height: room });
    stroke(pen, [place(first, 0), place(last, 0)], COLOURS.line);
    for (const line of lines) {
      const own = line === lines.at(-1);
      stroke(pen, line.map((value, i) => place(first + i, value)), own ? COLOURS.ink : "#9fc3ea", own ? 1 : 3);
    }
    const ends = bar.map((value) => place(cursor[k], value));
    stroke(pen, ends, COLOURS.peak, 1.5);
    for (const [x, y] of ends) stroke(pen, k ? [[x, y - 4], [x, y + 4]] : [[x - 4, y], [x + 4, y]], COLOURS.peak);
    pen.restore();
  }

  #drawMarks(pen, { left, top, width, height }, [toX, toY]) {
    const { cursor, marks } = this.scene, [x, y] = [toX(cursor[0]), toY(cursor[1])];
    pen.setLineDash([3, 4]);
    stroke(pen, [[left, y], [left + width, y]], "#5b667599");
    stroke(pen, [[x, top], [x, top + height]], "#5b667599");
    pen.setLineDash([]);
    const seen = (this.hasPeaks ? marks : []).map(({ place, number }) => [toX(place[0]), toY(place[1]), number])
      .filter(([px, py]) => px > left && px < left + width && py > top && py < top + height);
    pen.fillStyle = pen.strokeStyle = COLOURS.peak;
    pen.textAlign = "left";
    pen.font = "11px system-ui, sans-serif";
    // From afar, crosses would hide the contours that they mark.
    const labelled = seen.length < (width * height) / 9000;
    const arm = labelled ? 3 : Math.min(toX(1) - toX(0), toY(0) - toY(1)) > 2.5 ? 2 : 1;
    const taken = [];
    pen.beginPath();
    for (const [px, py, number] of seen) {
      for (const side of [-arm, arm]) {
        pen.moveTo(px - arm, py - side);
        pen.lineTo(px + arm, py + side);
      }
      if (labelled && taken.every(([tx, ty]) => Math.abs(tx - px) > 20 || Math.abs(ty - py) > 11)) {
        taken.push([px, py]);
        pen.fillText(number, px + 8, py - 10);
      }
    }
    pen.stroke();
    if (this.band) {
      const [[x0, y0], [x1, y1]] = this.band;
      pen.fillStyle = "#1d5fa822";
      pen.fillRect(x0, y0, x1 - x0, y1 - y0);
    }
  }
}

function clip(pen, { left, top, width, height }) {
  pen.beginPath();
  pen.rect(left, top, width, height);
  pen.clip();
}

function stroke(pen, points, colour, width = 1) {
  pen.beginPath();
  for (const point of points) pen.lineTo(...point);
  Object.assign(pen, { strokeStyle: colour, lineWidth: width, lineJoin: "round" });
  pen.stroke();
}
