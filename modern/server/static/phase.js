// The phase sliders. The server previews the very flags that Apply runs the job with.
//
// While a slider moves, the picture is mixed from the last preview and its twin at 90°.

import { post } from "./api.js";
import { button, errorBox, h, nucleus, select, show } from "./dom.js";
import { withFlags, writeFlags } from "./flags.js";
import { ppmAt } from "./plot.js";

const REST = 150; // ms without a move, after which the server is asked
const NONE = { p0: 0, p1: 0, pivot: 0.5 };

export class Phasing {
  constructor(viewer) {
    const { job } = viewer, about = job.result.description;
    // A change is {p0, p1, pivot} of a dimension. `asked` are those that the server is to show.
    Object.assign(this, { viewer, about, changes: {}, asked: null, element: h("div.phasing"), errors: errorBox() });
    // The direct dimension of an interferogram that was only filled in is as the user's script left it.
    this.names = job.result.axes.slice(job.task === "reconstruct" ? 1 : 0).map(({ name }) => name);
    [this.chosen] = this.names;
    this.apply = this.errors.guard(async () => {
      const flags = withFlags(job.settings.flags, about, this.#phases(this.changes));
      viewer.leaveFor((await post(`/jobs/${job.id}/rerun`, { ...job.settings, flags })).id);
    });
  }

  get active() {
    return Object.values(this.changes).some(({ p0, p1 }) => p0 || p1);
  }

  /** How far across the whole spectral width a point lies, as NMRPipe's p1 counts it. */
  #share(d, point) {
    const whole = this.about.dimensions[d];
    return 0.5 + ((whole.centre_ppm - ppmAt(this.viewer.job.result.axes[d], point)) * whole.frequency_mhz) / whole.width_hz;
  }

  #phases(changes) {
    return Object.fromEntries(this.names.flatMap((name) => {
      const { p0, p1, pivot } = changes[name] ?? NONE, own = this.about.recipe[name];
      return [[`p0 ${name}`, +(own.p0 + p0 - p1 * pivot).toFixed(3)], [`p1 ${name}`, +(own.p1 + p1).toFixed(3)]];
    }));
  }

  /** What to fetch: the flags of the `preview`, and those of its `twin` if the chosen dimension is `shown`. */
  order(shown) {
    const { asked, chosen } = this, d = "xyza".indexOf(chosen);
    if (!asked) return {};
    const phases = this.#phases(asked), twin = { ...phases, [`p0 ${chosen}`]: +(phases[`p0 ${chosen}`] + 90).toFixed(3) };
    return { asked, k: shown.indexOf(d), d, preview: writeFlags(phases), twin: shown.includes(d) && writeFlags(twin) };
  }

  /** The plane that came for an `order`, with what the chosen sliders have moved since. */
  mixed(plane, twin, { asked, k, d }) {
    const name = "xyza"[d];
    if (!twin || this.changes[name] === asked[name]) return plane;
    const angle = ({ p0, p1, pivot } = NONE, point) => ((p0 + p1 * (this.#share(d, point) - pivot)) * Math.PI) / 180;
    const { values, width, height } = plane, out = new Float32Array(values.length);
    const turns = Float64Array.from({ length: k ? height : width }, (_, point) => angle(this.changes[name], point) - angle(asked[name], point));
    const cos = turns.map(Math.cos), sin = turns.map(Math.sin);
    for (let y = 0, at = 0; y < height; y++) {
      for (let x = 0; x < width; x++, at++) out[at] = values[at] * cos[k ? y : x] + twin.values[at] * sin[k ? y : x];
    }
    return { ...plane, values: out };
  }

  #change(changes) {
    const ask = () => ((this.asked = this.changes), this.viewer.reload());
    this.changes = changes;
    if (!this.asked) ask();
    clearTimeout(this.resting);
    this.resting = setTimeout(ask, REST);
    this.viewer.redraw(true);
  }

  reset() {
    clearTimeout(this.resting);
    Object.assign(this, { changes: {}, asked: null });
    this.draw(this.toPlane);
    this.viewer.reload();
  }

  /** `toPlane` is given while a projection or strips are shown. */
  draw(toPlane) {
    const { about, viewer, chosen } = this, d = "xyza".indexOf(chosen), refusal = (why) => show(this.element, h("p.hint", {}, why));
    this.toPlane = toPlane;
    if (!about) return refusal("This job kept the phase of your script. To correct it here, run it again as “Reconstruct it into a spectrum”.");
    if (about.dimensions.some(({ name }) => about.recipe[name].magnitude)) return refusal("A magnitude spectrum has no phase.");

    const hint = h("small"), actions = h("div.row", {}, button("Apply", this.apply, "primary"), button("Reset", () => this.reset()));
    const update = () => {
      const own = this.changes[chosen], others = this.names.filter((name) => name !== chosen && (this.changes[name]?.p0 || this.changes[name]?.p1));
      show(hint, own?.p1 ? `p1 turns about ${own.ppm.toFixed(2)} ppm.` : "p1 will turn about the crosshair.",
        others.map((name) => ` Also changed: ${name} by ${this.changes[name].p0}°, ${this.changes[name].p1}°.`),
        this.active && " This is a preview: apply it to get new peaks and downloads.");
      for (const action of actions.children) action.disabled = !this.active;
    };
    const slider = (key) => {
      const oninput = ({ target }) => {
        const own = { ...NONE, ...this.changes[chosen] }, point = viewer.cursor[d];
        if (key === "p1" && !own.p1) Object.assign(own, { pivot: this.#share(d, point), ppm: ppmAt(viewer.axes[d], point) });
        (target === range ? typed : range).value = own[key] = +target.value || 0;
        this.#change({ ...this.changes, [chosen]: own });
        update();
      };
      const common = { step: 0.5, value: this.changes[chosen]?.[key] ?? 0, oninput };
      const range = h("input", { type: "range", min: -180, max: 180, "aria-label": key, ...common });
      const typed = h("input", { type: "number", "aria-label": `${key} in degrees`, ...common });
      return h("div.slider", {}, h("span", {}, key), range, typed, "°");
    };
    const choice = select(viewer.axes.filter(({ name }) => this.names.includes(name)).map((one) => [one.name, `${one.name}: ${nucleus(one)}`]), chosen, {
      "aria-label": "Dimension to phase",
      onchange: () => ((this.chosen = choice.value), this.draw(toPlane), viewer.reload()),
    });
    update();
    show(this.element, h("div.row.apart", {}, choice, actions), slider("p0"), slider("p1"), hint,
      toPlane && button("Show the plane at the crosshair", toPlane), this.errors.element);
  }
}
