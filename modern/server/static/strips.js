// Strips of a 3D spectrum, side by side: one at each peak of its own list, or of a 2D one.
//
// A strip runs along one indirect dimension, is narrow in x, and lies in the other's nearest plane.

import { button, clamp, h, nucleus, select, show } from "./dom.js";
import { shift } from "./panels.js";
import { Plot, pointAt, ppmAt } from "./plot.js";
import { number } from "./settings.js";

const PITCH = 104, SCALE = 57; // pixels of one strip, and of the scale on the left
const SAME = 1; // points within which two peaks share a strip

export class Strips {
  constructor(viewer) {
    const { axes } = viewer, [x] = axes;
    Object.assign(this, { viewer, first: 0, panes: [], range: h("output"), element: h("div.strips", { hidden: true }) });
    // Along the carbon of an HNCACB, or the second proton of a NOESY.
    this.along = select([1, 2].map((d) => [d, `Along ${nucleus(axes[d], axes)}`]), axes[2].label === "15N" ? 1 : 2,
      { "aria-label": "Direction of the strips", onchange: () => this.#turnTo(0) });
    this.width = number(+Math.max(x.label === "1H" ? 0.25 : 0, -12 * x.step_ppm).toPrecision(2),
      { min: 0, "aria-label": "Width of a strip in ppm", onchange: () => viewer.reload() });
    this.forget = button("Use the 3D list", () => viewer.edits.change({ roots: null }), "quiet");
    this.pages = [["◀", "Earlier strips", -1], ["▶", "Later strips", 1]].map(([text, label, way]) =>
      h("button", { type: "button", "aria-label": label, onclick: () => this.turn(way) }, text));
    this.controls = h("div.row.paging", { hidden: true }, this.along, h("div.slider", {}, "Width", this.width),
      h("div.group", {}, this.pages), this.range, this.forget);
  }

  /** The dimension that the strips run along, and the one in whose planes they lie. */
  get dimensions() {
    const { roots } = this.viewer.edits.state, long = roots ? 3 - "xyz".indexOf(roots.axes[1]) : +this.along.value;
    return [long, 3 - long];
  }

  /** {name, point, names} of every strip, in the order of the list. It has the `names` of all its peaks. */
  get roots() {
    const { edits: { state }, job: { result: { axes } } } = this.viewer, [, deep] = this.dimensions;
    const list = state.roots?.peaks ?? state.peaks;
    if (this.cache?.list !== list || this.cache.deep !== deep) {
      const found = [], rows = new Map(); // by the plane that they lie in
      list.forEach(({ name, ppm }, k) => {
        const point = [pointAt(axes[0], ppm[0]), 0, 0];
        point[deep] = pointAt(axes[deep], ppm[state.roots ? 1 : deep]);
        const plane = Math.round(point[deep]), near = [-1, 0, 1].flatMap((step) => rows.get(plane + step) ?? []);
        if ([0, deep].some((d) => point[d] < -0.5 || point[d] >= axes[d].size - 0.5)) return;
        const shared = !state.roots && near.find((other) => isNear(other.point, point, deep));
        if (shared) return shared.names.push(name), (shared.name = shared.names.find(Boolean) ?? shared.name);
        found.push({ name: name || String(k + 1), point, names: [name] });
        rows.set(plane, [...(rows.get(plane) ?? []), found.at(-1)]);
      });
      this.cache = { list, deep, found };
    }
    return this.cache.found;
  }

  get count() {
    return Math.max(2, Math.floor((this.element.clientWidth - SCALE) / PITCH));
  }

  turn(pages) {
    const first = this.first + pages * this.count;
    if (first < this.roots.length) this.#turnTo(Math.max(first, 0));
  }

  #turnTo(first) {
    this.first = first;
    this.viewer.reload();
  }

  /** Turn to the page with the strip of this point, if it has one. */
  reveal(point) {
    const [, deep] = this.dimensions, holds = (root) => isNear(root.point, point, deep);
    const row = this.roots.findIndex(holds);
    if (row >= 0 && !this.roots.slice(this.first, this.first + this.count).some(holds)) this.first = row - (row % this.count);
  }

  /** Turn to the strip of a residue or a peak, such as G23, 23 or a part of a name. */
  find(text) {
    const words = text.trim().toLowerCase(), names = this.roots.map((root) => root.names.join(" ").toLowerCase());
    const whole = new RegExp(`(^|\\D)${words.replace(/\W/g, "\\$&")}(\\D|$)`);
    const row = [names.findIndex((name) => whole.test(name)), names.findIndex((name) => name.includes(words))].find((k) => k >= 0);
    if (!words || row === undefined || this.viewer.mode !== "strips") return;
    const { viewer } = this, [long] = this.dimensions;
    this.first = row - (row % this.count);
    viewer.goTo(this.roots[row].point.with(long, viewer.cursor[long]));
  }

  /** The cuts of the page, as `Source` takes them, each with its root and its range of x. */
  cuts() {
    const { axes: [x], member } = this.viewer, [long] = this.dimensions, half = clamp(this.width.value / -x.step_ppm / 2, 2, x.size);
    if (this.first >= this.roots.length) this.first = 0;
    return this.roots.slice(this.first, this.first + this.count).map((root) => {
      const across = [root.point[0] - half, root.point[0] + half];
      const span = [Math.max(0, Math.floor(across[0]) - 1), Math.min(x.size, Math.ceil(across[1]) + 2)];
      return { dimensions: [0, long], point: root.point, member, span, across, name: root.name };
    });
  }

  /** `loaded` has {cut, plane, layers} for each. The canvases are kept, and with them the focus. */
  show(loaded) {
    const { viewer, panes, count } = this, { roots } = viewer.edits.state;
    while (panes.length < count) {
      const plot = new Plot({ strip: panes.length ? 0 : SCALE }, `Strip ${panes.length + 1}`), caption = h("figcaption");
      const pane = { plot, caption, figure: h("figure", {}, caption, plot.canvas) };
      viewer.listen(plot, () => pane.cut);
      this.element.append(pane.figure);
      panes.push(pane);
    }
    for (const { figure } of panes.splice(count)) figure.remove();
    panes.forEach((pane, k) => {
      Object.assign(pane, { cut: loaded[k]?.cut, layers: loaded[k]?.layers });
      pane.plot.plane = loaded[k]?.plane;
      pane.figure.style.visibility = loaded[k] ? "" : "hidden";
    });
    show(this.range, loaded.length ? `${this.first + 1} to ${this.first + loaded.length} of ${this.roots.length}` : "The list has no peak.");
    this.along.hidden = Boolean(roots);
    this.forget.hidden = !roots;
  }

  draw() {
    const { viewer } = this, { axes, cursor } = viewer;
    for (const { plot, cut, layers, caption, figure } of this.panes.filter((pane) => pane.cut)) {
      const long = cut.dimensions[1], deep = 3 - long;
      const holds = Math.round(cursor[deep]) === Math.round(cut.point[deep]) && cursor[0] > cut.across[0] && cursor[0] < cut.across[1];
      Object.assign(plot.scene, viewer.scene, {
        axes: [axes[0], axes[long]], view: [cut.across, viewer.ranges[long]], traces: false, layers,
        cursor: [holds ? cursor[0] : -1e6, cursor[long]], marks: viewer.marks(cut), // one line joins all the strips
      });
      plot.hasPeaks = !viewer.previewing;
      figure.classList.toggle("selected", holds);
      caption.title = cut.name;
      show(caption, cut.name, h("small", {}, `${nucleus(axes[deep], axes)} ${shift(axes[deep], ppmAt(axes[deep], cut.point[deep]))}`));
      plot.draw();
    }
  }
}

const isNear = (a, b, deep) => [0, deep].every((d) => Math.abs(a[d] - b[d]) <= SAME);
