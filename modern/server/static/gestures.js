// Mouse, touch and keyboard on a plot.

import { clamp } from "./dom.js";

const NARROWEST = 4; // points across the view
const SLACK = 5; // pixels that a click may move

/** A range of points, moved and shrunk until it lies on the axis. */
export function fitted([low, high], axis) {
  const span = Math.min(Math.max(high - low, NARROWEST), axis.size - 1);
  const start = clamp((low + high - span) / 2, 0, axis.size - 1 - span);
  return [start, start + span];
}

/** Multiply the span of each axis by its factor, about a place. */
export function zoomed({ view, axes }, factors, about = view.map(([low, high]) => (low + high) / 2)) {
  return view.map(([low, high], k) => {
    const factor = Math.max(factors[k], NARROWEST / (high - low));
    return fitted([low, high].map((end) => about[k] + (end - about[k]) * factor), axes[k]);
  });
}

/**
 * `on` has view(ranges, passing), pick(pixel), hover(place), step(dx, dy, shift), level(factor),
 * home(), retract() and redraw(). grab(pixel) may give a function (pixel, dropped) that takes over a drag.
 */
export function listen(plot, on) {
  const { canvas, scene } = plot, held = new Map();
  let start = null, moved = false, carry = null, again = false;
  const pixel = (event) => {
    const { left, top } = canvas.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  };
  const pan = (from, to) => {
    const [a, b] = [plot.placeAt(from), plot.placeAt(to)];
    on.view(scene.view.map((range, k) => fitted(range.map((end) => end + a[k] - b[k]), scene.axes[k])), true);
  };

  canvas.addEventListener("pointerdown", (event) => {
    if (event.button > 0) return;
    canvas.setPointerCapture(event.pointerId);
    held.set(event.pointerId, (start = pixel(event)));
    moved = held.size > 1;
    again = false;
    plot.band = held.size === 1 && scene.boxZoom !== event.shiftKey ? [start, start] : null;
    carry = held.size === 1 && !plot.band ? on.grab(start) : (carry?.(null, true), null);
  });
  canvas.addEventListener("mousedown", ({ detail }) => (again = detail > 1));
  canvas.addEventListener("pointermove", (event) => {
    const now = pixel(event), before = held.get(event.pointerId);
    if (!before) return on.hover(plot.placeAt(now));
    moved ||= Math.hypot(now[0] - start[0], now[1] - start[1]) > SLACK;
    if (!moved) return;
    held.set(event.pointerId, now);
    const other = [...held.values()].find((finger) => finger !== now);
    if (other) {
      const reach = ([x, y]) => Math.max(10, Math.hypot(x - other[0], y - other[1]));
      const factor = reach(before) / reach(now);
      on.view(zoomed(scene, [factor, factor], plot.placeAt(other)), true);
    } else if (plot.band) {
      plot.band[1] = now;
      on.redraw();
    } else if (carry) carry(now, false);
    else pan(before, now);
  });
  for (const kind of ["pointerup", "pointercancel"]) {
    canvas.addEventListener(kind, (event) => {
      if (!held.delete(event.pointerId)) return;
      const corners = plot.band?.map((corner) => plot.placeAt(corner));
      plot.band = null;
      if (moved) carry?.(kind === "pointerup" ? pixel(event) : null, true);
      carry = null;
      if (kind === "pointercancel") on.redraw();
      else if (!moved) again || on.pick(pixel(event));
      else if (corners) {
        on.view(scene.axes.map((axis, k) => fitted(corners.map((corner) => corner[k]).sort((a, b) => a - b), axis)));
      }
    });
  }
  canvas.addEventListener("pointerleave", () => on.hover(null));
  canvas.addEventListener("dblclick", () => (on.retract(), on.home())); // its first click was no click

  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    const turn = (event.deltaY || event.deltaX) * (event.deltaMode ? 30 : 1);
    const factor = Math.exp(clamp(turn * (event.ctrlKey ? 0.01 : 0.002), -0.4, 0.4));
    if (event.shiftKey) return on.level(1 / factor);
    // Over an axis, only that axis zooms.
    const [x, y] = pixel(event), { left, top, height } = plot.box;
    on.view(zoomed(scene, [x < left ? 1 : factor, y > top + height ? 1 : factor], plot.placeAt([x, y])), true);
  }, { passive: false });

  const zoom = (factor) => () => on.view(zoomed(scene, [factor, factor], scene.cursor));
  const keys = {
    ArrowLeft: (shift) => on.step(-1, 0, shift), ArrowRight: (shift) => on.step(1, 0, shift),
    ArrowDown: (shift) => on.step(0, -1, shift), ArrowUp: (shift) => on.step(0, 1, shift),
    "[": () => on.level(1 / 1.4), "]": () => on.level(1.4),
    "+": zoom(2 / 3), "=": zoom(2 / 3), "-": zoom(1.5), Home: on.home,
  };
  canvas.addEventListener("keydown", (event) => {
    if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    keys[event.key](event.shiftKey);
  });
}
