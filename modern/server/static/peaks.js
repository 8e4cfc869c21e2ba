// The peak list beside the spectrum, and the tools that change it.

import { get, request } from "./api.js";
import { button, errorBox, h, nucleus, prose, sentence, show, toggle } from "./dom.js";
import { shift } from "./panels.js";
import { pointAt, ppmAt } from "./plot.js";

const ROW = 26; // pixels, as in the style sheet. Only the rows in sight exist.
const ROWS = 60;
const MOST = 50000;
const NEAR = 2; // points within which a picked peak takes over a name

export class PeakPanel {
  constructor(viewer) {
    const { edits, axes, unit, job } = viewer, errors = errorBox();
    Object.assign(this, { viewer, edits, errors, count: h("h2"), saving: h("small", { role: "status" }), notes: h("div.panel"), body: h("tbody") });
    const heading = ["Peak", ...axes.map((axis) => nucleus(axis, axes)), unit.name ? `Height / ${unit.name}` : "Height"];
    this.table = h("table", {}, h("thead", {}, h("tr", {}, heading.map((text) => h("th", {}, text)))), this.body);
    this.scroller = h("div.peaks", {
      tabindex: 0, role: "group", "aria-label": "Peak list", onscroll: () => this.#drawRows(),
      onmouseup: () => this.scroller.focus({ preventScroll: true }),
      onkeydown: (event) => {
        const way = { ArrowDown: 1, ArrowUp: -1 }[event.key];
        if (way) event.preventDefault(), this.step(way);
      },
    }, this.table);
    new ResizeObserver(() => this.shown && this.reveal()).observe(this.scroller);
    this.filter = h("input", {
      type: "search", placeholder: "Find", "aria-label": "Find a peak",
      oninput: () => (this.draw(), viewer.strips?.find(this.filter.value)),
      onkeydown: ({ key }) => key === "Enter" && this.shown.length && this.#go(this.shown[0]),
    });
    this.name = h("input", {
      maxlength: 200, placeholder: "Name", "aria-label": "Name of the peak", spellcheck: "false", autocapitalize: "none",
      oninput: () => this.#rename(),
      onfocus: () => (this.naming = { was: this.name.value }), // the keys of one name are undone together
      onkeydown: ({ key }) => {
        if (key === "Escape") (this.name.value = this.naming.was), this.#rename();
        if (key === "Enter" || key === "Escape") viewer.focus();
      },
    });
    this.buttons = { undo: button("Undo", () => edits.undo()), redo: button("Redo", () => edits.redo()), remove: button("Remove", () => this.remove()) };
    const file = h("input", { type: "file", hidden: true, onchange: () => {
      const [chosen] = file.files;
      file.value = "";
      errors.queue(() => this.#import(chosen))();
    } });
    this.importing = h("div.panel", { hidden: true },
      h("small", {}, "CSV, Sparky, NMRPipe, CCPN, NEF or NMRView.", axes.length === 3 && " A 2D list gives strips."),
      toggle("Move its peaks onto the nearest tops", false, (on) => (this.tops = on)),
      toggle("Keep the present peaks too", false, (on) => (this.keep = on)),
      h("div.tools", {}, button("Choose a list", () => file.click(), "primary"),
        button("Back to the picked list", () => this.#repick())), file);
    this.element = h("section.card.grows", {},
      h("div.tools", {}, this.count, this.saving, this.buttons.undo, this.buttons.redo,
        button("Import", () => (this.importing.hidden = !this.importing.hidden))),
      this.importing,
      h("div.tools", {}, this.filter, this.name, button("Add", () => this.add()), this.buttons.remove),
      errors.element, this.notes, this.scroller,
      h("small", {}, job.result.series && `Heights are those of plane ${job.result.series.lead + 1}. `, job.result.error_note));
  }

  draw() {
    const { viewer: { peaks, scene }, edits } = this, words = this.filter.value.trim().toLowerCase();
    const matches = (peak) => [peak.name, ...this.viewer.fit?.of(peak).remarks ?? []].some((text) => text.toLowerCase().includes(words));
    this.shown = words ? peaks.filter((peak) => matches(peak) || words === String(peak.number)) : peaks;
    show(this.count, `${peaks.length} peak${peaks.length === 1 ? "" : "s"}`);
    show(this.saving, edits.unsaved ? (edits.problem ? "not saved" : "saving…") : edits.revision > 0 && "saved");
    this.buttons.undo.disabled = !edits.past.length;
    this.buttons.redo.disabled = !edits.future.length;
    this.name.disabled = this.buttons.remove.disabled = !scene.selected;
    if (this.named !== scene.selected && this.name.value.trim() !== scene.selected?.name) this.name.value = scene.selected?.name ?? "";
    this.named = scene.selected;
    this.#drawRows();
  }

  #drawRows() {
    const { viewer: { axes, unit, scene }, shown, scroller } = this;
    const first = Math.max(0, Math.min(Math.floor(scroller.scrollTop / ROW) - 5, shown.length - ROWS));
    const gap = (rows) => {
      const row = h("tr", { "aria-hidden": "true" });
      row.style.height = `${rows * ROW}px`;
      return rows > 0 && row;
    };
    const hadFocus = this.body.contains(document.activeElement);
    show(this.body, gap(first), shown.slice(first, first + ROWS).map((peak) => {
      const decimals = Math.min(4, Math.max(0, 1 - Math.floor(Math.log10(peak.error / unit.size || 1))));
      const [height, error] = [peak.height, peak.error].map((value) => (value / unit.size).toFixed(decimals));
      // Rows are made anew when a save ends, which may be between the press and the click.
      const pick = () => this.#go(this.viewer.peaks[peak.number - 1]);
      return h(peak === scene.selected ? "tr.selected" : "tr", { onmousedown: pick, onclick: pick },
        h("td", {}, h("button.quiet", { type: "button", tabindex: -1, title: peak.name, "aria-label": `Go to peak ${peak.name || peak.number}` }, peak.name || String(peak.number))),
        axes.map((axis, d) => h("td", {}, shift(axis, ppmAt(axis, peak.point[d])))),
        h("td", {}, peak.height == null ? h("span.hint", {}, peak.height === null ? "outside" : "…") : [height, h("span.hint", {}, ` ± ${error}`)]));
    }), gap(shown.length - first - ROWS));
    if (hadFocus) scroller.focus({ preventScroll: true });
  }

  /** Bring the selected row into sight. */
  reveal() {
    const { scroller } = this, row = this.shown.indexOf(this.viewer.scene.selected), below = row * ROW - scroller.scrollTop;
    if (row >= 0 && (below < 0 || below > scroller.clientHeight - 2 * ROW)) scroller.scrollTop = row * ROW - scroller.clientHeight / 2 + ROW;
    this.draw();
  }

  #go(peak) {
    this.viewer.goTo(peak.point, peak);
  }

  step(way) {
    const { shown } = this, row = shown.indexOf(this.viewer.scene.selected);
    if (shown.length) this.#go(shown.at(row < 0 ? Math.min(way, 0) : (row + way) % shown.length));
  }

  replace(peak, replacements, run) {
    const { peaks } = this.edits.state, row = peaks.indexOf(peak);
    if (row < 0) return;
    this.viewer.scene.selected = replacements[0];
    this.edits.change({ peaks: [...peaks.slice(0, row), ...replacements, ...peaks.slice(row + 1)] }, run);
  }

  #rename() {
    const peak = this.named, name = this.name.value.trim();
    if (peak && name !== peak.name) this.replace(peak, [{ ...peak, name }], this.naming);
  }

  remove() {
    this.replace(this.viewer.scene.selected, []);
  }

  /** The job's own list. Each name passes to the nearest of its peaks, if that is close. */
  #repick() {
    const { edits, viewer } = this, { axes } = viewer.job.result, peaks = edits.picked.slice();
    for (const { name, point, track } of viewer.peaks.filter((peak) => peak.name)) {
      const apart = edits.picked.map(({ ppm }) => Math.hypot(...ppm.map((value, d) => pointAt(axes[d], value) - point[d])));
      const k = apart.reduce((best, own, row) => (own < apart[best] ? row : best), 0);
      if (apart[k] <= NEAR && peaks[k] === edits.picked[k]) peaks[k] = { ...peaks[k], name, track };
    }
    edits.change({ peaks: peaks.some((peak, k) => peak !== edits.picked[k]) ? peaks : edits.picked });
  }

  /** A peak may have been renamed since it was taken hold of, here or in another window. */
  latest(held) {
    const { peaks } = this.viewer;
    return peaks.includes(held) ? held : peaks.find(({ ppm }) => `${ppm}` === `${held.ppm}`) ?? held;
  }

  move(held, point, run) {
    const { viewer } = this, peak = this.latest(held);
    viewer.cursor = point.slice();
    this.replace(peak, [{ name: peak.name, track: peak.track, ppm: this.shifts(point) }], run);
  }

  shifts(point) {
    return this.viewer.job.result.axes.map((axis, d) => +ppmAt(axis, point[d]).toFixed(6));
  }

  /** The top near the crosshair. In a projection, the server finds the hidden shifts. */
  async top({ dimensions, point, member }, cursor) {
    const { job, signal } = this.viewer, { axes } = job.result;
    const free = axes.map(({ name }, d) => (point || dimensions.includes(d) ? "" : name)).join("");
    const query = `${this.shifts(cursor).map((ppm) => `ppm=${ppm}`).join("&")}&free=${free}${member == null ? "" : `&n=${member}`}`;
    const { ppm } = await get(`/jobs/${job.id}/top?${query}`, signal);
    return ppm.map((value, d) => pointAt(axes[d], value));
  }

  /** Gives the new peak, if there is one. */
  add() {
    const cut = this.viewer.cut(), asked = this.viewer.cursor.slice();
    return this.errors.queue(() => this.#add(cut, asked))();
  }

  /** Take back a peak that has just been added, and leave no step to redo. */
  retract(peak) {
    if (peak && this.edits.state.peaks.at(-1) === peak) this.edits.undo(), this.edits.future.pop(), this.draw();
  }

  /** At the nearest top; or if that has a peak already, as a shoulder at the crosshair. */
  async #add(cut, asked) {
    const { viewer, edits } = this;
    let point = await this.top(cut, asked).catch((error) => (error.status === 0 && cut.point ? asked : Promise.reject(error)));
    const taken = (within) => viewer.peaks.find((peak) => peak.point.every((p, d) => Math.abs(p - point[d]) < within));
    if (taken(0.5)) point = point.map((p, d) => (cut.dimensions.includes(d) ? asked[d] : p));
    if (taken(0.05)) return this.#go(taken(0.05));
    if (viewer.peaks.length >= MOST) throw new Error(`A list holds up to ${MOST} peaks. Remove some.`);
    const peak = { name: "", ppm: this.shifts(point) };
    edits.change({ peaks: [...edits.state.peaks, peak] });
    this.#go(peak);
    return peak;
  }

  async #import(file) {
    const { viewer, edits } = this;
    if (file.size > 2 ** 23) throw new Error(`${file.name}: is over 8 MB. Choose a peak list.`);
    await edits.saved(); // the server reads it with the referencing
    const query = new URLSearchParams({ name: file.name.slice(-200), tops: Boolean(this.tops) });
    const { axes, peaks, notes } = await (await request("POST", `/jobs/${viewer.job.id}/import?${query}`, { file })).json();
    if (axes.length < viewer.axes.length) {
      edits.change({ roots: { axes, peaks } });
      viewer.setMode("strips");
    } else {
      const all = this.keep ? [...edits.state.peaks, ...peaks] : peaks;
      if (all.length > MOST) throw new Error(`A list holds up to ${MOST} peaks. Do not keep the present ones.`);
      edits.change({ peaks: all });
    }
    this.importing.hidden = true;
    show(this.notes, notes.map((note) => h("p.note", {}, prose(sentence(note)))), notes.length > 0 && button("Dismiss", () => show(this.notes), "quiet"));
  }
}
