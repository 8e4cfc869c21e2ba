// Referencing by a peak.

import { button, field, h, nucleus, show } from "./dom.js";
import { ppmAt } from "./plot.js";
import { number } from "./settings.js";

export class Referencing {
  constructor(viewer) {
    const { axes, edits } = viewer;
    Object.assign(this, { viewer, hint: h("small"), offsets: h("span.hint") });
    this.inputs = axes.map(() => number("", { min: -1e6, max: 1e6 }));
    this.reset = button("Reset", () => edits.change({ offsets: axes.map(() => 0) }));
    const onsubmit = (event) => {
      event.preventDefault();
      // A field that was not touched holds a rounded shift, and must change nothing.
      const offsets = edits.state.offsets.map((offset, d) => {
        const { value } = this.inputs[d];
        return value && value !== this.texts[d] ? offset + +value - this.shifts[d] : offset;
      });
      if (`${offsets}` !== `${edits.state.offsets}`) edits.change({ offsets });
      viewer.focus();
    };
    this.element = h("form.panel", { onsubmit }, this.hint,
      h("div.pair", {}, axes.map((axis, d) => field(`${nucleus(axis, axes)} (ppm)`, this.inputs[d]))),
      h("div.tools", {}, this.offsets, h("button.primary", {}, "Set"), this.reset));
  }

  /** A peak that was just chosen is drawn a frame later, which must not overwrite what is typed. */
  focus() {
    this.draw();
    this.inputs[0].focus();
    this.inputs[0].select();
  }

  draw() {
    const { axes, cursor, scene: { selected }, edits: { state: { offsets } } } = this.viewer;
    const shifts = axes.map((axis, d) => ppmAt(axis, (selected?.point ?? cursor)[d]));
    if (`${shifts}` !== `${this.shifts}`) {
      Object.assign(this, { shifts, texts: shifts.map((ppm) => ppm.toFixed(4)) });
      this.inputs.forEach((input, d) => (input.value = this.texts[d]));
    }
    show(this.hint, selected ? `Type the true shifts of peak ${selected.name || selected.number}.` : "Click a peak, or type the true shifts of the crosshair.");
    const moved = axes.flatMap(({ name }, d) => (offsets[d] ? `${name} ${offsets[d] > 0 ? "+" : ""}${offsets[d].toFixed(4)}` : []));
    show(this.offsets, moved.length > 0 && `Moved: ${moved.join(", ")}`);
    this.reset.disabled = !moved.length;
  }
}
