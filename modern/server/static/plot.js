// One contour plot on a canvas, with its ppm axes, crosshair, traces and peaks.
//
// Places are in points of the spectrum. Point 0 has the highest shift, and lies left and below.

import { contours, resample } from "./contours.js";
import { clamp, h, nucleus } from "./dom.js";

export const COLOURS = { 1: "#1d5fa8", [-1]: "#d9730d", ink: "#1c2430", soft: "#5b6675", line: "#c9d0da", peak: "#b3203c" };
const TRACE_RANGE = 100; // times the lowest contour: lowering that magnifies the feet of tall peaks
const SLOW = 12, REST = 120; // ms
export const FONT = "12px system-ui, sans-serif";

export const ppmAt = (axis, point) => axis.first_ppm + point * axis.step_ppm;
export const pointAt = (axis, ppm) => (ppm - axis.first_ppm) / axis.step_ppm;

/** From blue at 0 through green to red at 1. */
export function rainbow(share) {
  const channel = (n, k = (n + 8 * (1 - share)) % 12) => Math.round(255 * (0.42 - 0.36 * clamp(Math.min(k - 3, 9 - k), -1, 1)));
  return `#${[0, 8, 4].map((n) => channel(n).toString(16).padStart(2, "0")).join("")}`;
}

/** Round values between two ends, about `count` of them, with the decimals that they need. */
export function ticks(low, high, count) {
  const rough = (high - low) / Math.max(count, 1.5), power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const decimals = clamp(-Math.floor(Math.log10(step) + 1e-9), 0, 8), found = [];
  for (let k = Math.ceil(low / step); k * step <= high; k++) found.push([k * step, (k * step).toFixed(decimals)]);
  return found;
}

/**
 * Several plots may share one `scene`: {axes, view, level, cursor, traces, marks, labels, selected,
 * layers}. A strip's has `strip`: the width of its left margin, which is 0 where it has no scale.
 */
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
    const room = this.scene.traces ? Math.round(clamp(clientWidth / 9, 36, 84)) : 8;
    const { strip } = this.scene;
    if (strip !== undefined) return { left: strip + 1, top: 2, width: clientWidth - strip - 5, height: clientHeight - 42 };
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
    const pen = this.pen(canvas), scales = this.scales(box);
    this.#drawContours(pen, box, scales);
    this.#drawAxes(pen, box, scales);
    if (this.scene.traces) for (const k of [0, 1]) this.#drawTrace(pen, box, scales[k], k);
    clip(pen, box);
    this.#drawMarks(pen, box, scales);
  }

  pen(canvas) {
    canvas.width = Math.round(this.canvas.clientWidth * devicePixelRatio);
    canvas.height = Math.round(this.canvas.clientHeight * devicePixelRatio);
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = FONT;
    return pen;
  }

  /** While a gesture lasts, contours that take long are stretched, and traced anew when it rests. */
  #drawContours(pen, box, [toX, toY]) {
    const { view, level, axes, layers = [], colours = COLOURS, passing } = this.scene, before = this.drawn;
    const all = [{ plane: this.plane, axes, level, colours }, ...layers.map((own) => ({ ...own, level: own.scale * level }))];
    const key = JSON.stringify([box, devicePixelRatio, all.map(({ plane, ...rest }) => rest)]);
    const same = before?.key === key && all.every(({ plane }, k) => plane === before.planes[k]);
    clearTimeout(this.resting);
    if (same && `${view}` !== `${before.view}` && passing && before.cost > SLOW) {
      this.resting = setTimeout(() => ((this.scene.passing = false), this.draw()), REST);
    } else if (!same || `${view}` !== `${before.view}`) {
      const began = performance.now(), own = this.pen(this.layer);
      const dropped = all.map((layer) => strokeContours(own, box, layer, view.map((range, k) =>
        range.map((end) => pointAt(layer.axes[k], ppmAt(axes[k], end)) - (k ? 0 : layer.plane.start ?? 0)))));
      this.drawn = { key, view, planes: all.map(({ plane }) => plane), dense: dropped.some(Boolean), cost: performance.now() - began };
    }
    const [[x0, x1], [y0, y1]] = this.drawn.view, { left, top, width, height } = box;
    pen.save();
    clip(pen, box);
    pen.drawImage(this.layer, ...[left, top, width, height].map((length) => length * devicePixelRatio),
      toX(x0), toY(y1), toX(x1) - toX(x0), toY(y0) - toY(y1));
    if (this.drawn.dense) {
      pen.fillStyle = "#fff";
      pen.fillRect(left, top, width, 22);
      pen.fillStyle = COLOURS.ink;
      pen.fillText("The lowest contours are too dense to draw. Zoom in.", left + 8, top + 15);
    }
    pen.restore();
  }

  #drawAxes(pen, { left, top, width, height }, scales) {
    const { axes, view, strip } = this.scene, bottom = top + height;
    const title = (axis) => `${nucleus(axis, axes)} (ppm)`;
    pen.strokeStyle = pen.fillStyle = COLOURS.soft;
    pen.strokeRect(Math.round(left) - 0.5, Math.round(top) - 0.5, Math.round(width) + 1, Math.round(height) + 1);
    pen.textBaseline = "middle";
    axes.forEach((axis, k) => {
      if (k && strip === 0) return;
      pen.textAlign = k ? "right" : "center";
      for (const [ppm, text] of ticks(ppmAt(axis, view[k][1]), ppmAt(axis, view[k][0]), k ? height / 45 : width / 60)) {
        const at = Math.round(scales[k](pointAt(axis, ppm)));
        pen.fillRect(...(k ? [left - 5, at, 4, 1] : [at, bottom + 1, 1, 4]));
        if (k || strip === undefined || (at > left + 10 && at < left + width - 10)) pen.fillText(text, ...(k ? [left - 7, at] : [at, bottom + 14]));
      }
    });
    pen.fillStyle = COLOURS.ink;
    pen.textAlign = "center";
    pen.fillText(title(axes[0]), left + width / 2, bottom + 32);
    if (strip === 0) return;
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
    const bar = selected?.height != null && this.hasPeaks && this.scene.measured ? [selected.height - selected.error, selected.height + selected.error] : [];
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
    const { cursor, marks, selected, labels } = this.scene, [x, y] = [toX(cursor[0]), toY(cursor[1])];
    pen.setLineDash([3, 4]);
    stroke(pen, [[left, y], [left + width, y]], "#5b667599");
    stroke(pen, [[x, top], [x, top + height]], "#5b667599");
    pen.setLineDash([]);
    if (this.hasPeaks) this.scene.drawTracks?.(pen, ([px, py]) => [toX(px), toY(py)]);
    const seen = (this.hasPeaks ? marks : []).map(({ place, peak }) => [toX(place[0]), toY(place[1]), peak])
      .filter(([px, py]) => px > left && px < left + width && py > top && py < top + height)
      .sort((a, b) => (b[2] === selected) - (a[2] === selected));
    pen.fillStyle = pen.strokeStyle = COLOURS.peak;
    pen.textAlign = "left";
    pen.font = "11px system-ui, sans-serif";
    // From afar, crosses and numbers would hide the contours that they mark.
    const sparse = seen.length < (width * height) / 9000;
    const arm = sparse ? 3 : Math.min(toX(1) - toX(0), toY(0) - toY(1)) > 2.5 ? 2 : 1;
    const isFree = freeSpace(seen.length > (width * height) / 1200 ? 14 : 0);
    pen.beginPath();
    for (const [px, py, peak] of seen) {
      for (const side of [-arm, arm]) {
        pen.moveTo(px - arm, py - side);
        pen.lineTo(px + arm, py + side);
      }
      if (peak === selected) pen.rect(px - 6, py - 6, 12, 12);
      else if (!labels || !(peak.name || sparse)) continue;
      const text = shortened(peak.name || String(peak.number), 20), length = 7 * text.length;
      const [tx, ty] = [clamp(px + 7, left, left + width - length), py - 10 < top + 6 ? py + 12 : py - 10];
      if (!isFree(tx, ty - 5, length, 10)) continue;
      pen.fillStyle = "#ffffffb0";
      pen.fillRect(tx - 1, ty - 6, length + 2, 11);
      pen.fillStyle = COLOURS.peak;
      pen.fillText(text, tx, ty);
    }
    pen.stroke();
    if (this.band) {
      const [[x0, y0], [x1, y1]] = this.band;
      pen.fillStyle = "#1d5fa822";
      pen.fillRect(x0, y0, x1 - x0, y1 - y0);
    }
  }
}

/** `view` is in points of the plane, and may reach beyond it. Says if levels had to be left out. */
function strokeContours(pen, { left, top, width, height }, { plane, level, colours }, view) {
  if (view.some(([low, high], k) => high <= 0 || low >= [plane.width, plane.height][k] - 1)) return false;
  const grid = resample(plane, view, [width, height]);
  const [across, down] = [width / (view[0][1] - view[0][0]), -height / (view[1][1] - view[1][0])];
  const [x0, y0] = [left + (grid.origin[0] - view[0][0]) * across, top + (grid.origin[1] - view[1][1]) * down];
  const [dx, dy] = [grid.step[0] * across, grid.step[1] * down];
  pen.lineWidth = 1 / devicePixelRatio; // hairlines are drawn many times faster
  let dropped = 0;
  for (const sign of [-1, 1]) {
    const found = contours(grid, level, sign);
    dropped += found.dropped;
    pen.strokeStyle = colours[sign];
    for (const line of found.segments) {
      pen.beginPath();
      for (let k = 0; k < line.length; k += 4) {
        pen.moveTo(x0 + line[k] * dx, y0 + line[k + 1] * dy);
        pen.lineTo(x0 + line[k + 2] * dx, y0 + line[k + 3] * dy);
      }
      pen.stroke();
    }
  }
  return dropped > 0;
}

/** A function that claims a rectangle, unless it comes within `margin` of an earlier one. */
export function freeSpace(margin) {
  const taken = new Set(), cell = (pixel) => Math.floor(pixel / 4);
  return (x, y, width, height) => {
    const cells = [];
    for (let i = cell(x - margin); i <= cell(x + width + margin); i++) {
      for (let j = cell(y - margin); j <= cell(y + height + margin); j++) {
        if (taken.has(4096 * i + j)) return false;
        cells.push(4096 * i + j);
      }
    }
    for (const own of cells) taken.add(own);
    return true;
  };
}

export const shortened = (text, most, keepEnd) => (text.length <= most ? text : keepEnd ? `…${text.slice(1 - most)}` : `${text.slice(0, most - 1)}…`);

export function clip(pen, { left, top, width, height }) {
  pen.beginPath();
  pen.rect(left, top, width, height);
  pen.clip();
}

export function stroke(pen, points, colour, width = 1) {
  pen.beginPath();
  for (const point of points) pen.lineTo(...point);
  Object.assign(pen, { strokeStyle: colour, lineWidth: width, lineJoin: "round" });
  pen.stroke();
}
