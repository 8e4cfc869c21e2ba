// Other jobs' spectra, drawn over this one in their own colours and with their own referencing.

import { get } from "./api.js";
import { button, errorBox, h, select, show, when } from "./dom.js";
import { describeTask } from "./home.js";
import { pointAt, ppmAt } from "./plot.js";
import { Source, referenced, usualLevel } from "./source.js";

const COLOURS = ["#159447", "#a23bc4", "#1c2430", "#0aa5b5", "#e0459b", "#8a5a1e", "#9a9a00", "#7f8c9d"];
const NUCLEUS = /^\d+[A-Z][a-z]?$/;

/** The share of two axes' joint range that both cover; 0 for different nuclei. */
function likeness(a, b) {
  if (a.label !== b.label && NUCLEUS.test(a.label) && NUCLEUS.test(b.label)) return 0;
  const [highs, lows] = [[a, b].map((axis) => ppmAt(axis, 0)), [a, b].map((axis) => ppmAt(axis, axis.size - 1))];
  return Math.max(0, Math.min(...highs) - Math.max(...lows)) / (Math.max(...highs) - Math.min(...lows));
}

/** For each of `axes`, the number of the one among `others` that shows the same, if any. */
export function pairing(axes, others) {
  const pairs = axes.flatMap((a, i) => others.map((b, j) => ({ i, j, alike: likeness(a, b) })))
    .filter(({ alike }) => alike > 0)
    // Where nuclei repeat, the direct dimensions belong together, and so do the rest if they are alike.
    .map((pair) => ({ ...pair, score: pair.alike + (pair.i + pair.j === 0 ? 2 : pair.i === pair.j ? 0.1 : 0) }))
    .sort((a, b) => b.score - a.score);
  const found = axes.map(() => undefined);
  for (const { i, j } of pairs) if (found[i] === undefined && !found.includes(j)) found[i] = j;
  return found;
}

export class Overlays {
  constructor(viewer) {
    Object.assign(this, { viewer, edits: viewer.edits, spectra: new Map(), remarks: new Map(), errors: errorBox() });
    this.rows = h("div.panel");
    this.adding = h("div");
    this.element = h("div.panel", {}, this.rows, this.adding, this.errors.element);
    this.errors.guard(() => this.#offer())();
  }

  /** The overlays, each with a colour. Those that were given none get one that no other has. */
  get all() {
    const { overlays } = this.edits.settings, free = COLOURS.filter((ink) => overlays.every(({ colour }) => colour !== ink));
    return overlays.map((own) => ({ ...own, colour: own.colour ?? free.shift() }));
  }

  /** Null for a job that is gone. */
  #spectrum(id) {
    const { signal } = this.viewer;
    if (!this.spectra.has(id)) {
      this.spectra.set(id, Promise.all(["", "/peaks", "/edits?measure=false"].map((end) => get(`/jobs/${id}${end}`, signal))).then(
        ([job, peaks, { edits }]) => ({
          job, source: new Source(job, signal), level: usualLevel(job.result, peaks.height),
          axes: referenced(job.result.axes, edits.offsets),
        }),
        (error) => (error.status === 404 ? null : (this.spectra.delete(id), Promise.reject(error)))));
    }
    return this.spectra.get(id);
  }

  /** A job's title, and its place among the overlays if that does not tell it from the others. */
  async #label(id) {
    const jobs = (await Promise.all(this.all.map(({ job }) => this.#spectrum(job)))).map((other) => other?.job), k = jobs.findIndex((job) => job?.id === id);
    if (k < 0) return "Deleted";
    const { title } = jobs[k], shared = [this.viewer.job, ...jobs].some((job) => job?.title === title && job.id !== id);
    return shared ? `${title} (${k + 1})` : title;
  }

  /** What a `Plot` draws over this cut of the viewer's own spectrum. */
  async layers({ dimensions, point, span }) {
    const { axes, usual } = this.viewer;
    if (this.drawn !== this.edits.settings.overlays) this.#draw();
    const layers = await Promise.all(this.all.map(async ({ job, colour, scale, shown }) => {
      const other = await this.#spectrum(job), remark = (text) => void show(this.remarks.get(job) ?? h("p"), text);
      if (!other) return remark("This job was deleted.");
      if (job === this.viewer.job.id) return remark("This is the run that is shown.");
      const paired = pairing(axes, other.axes), own = dimensions.map((d) => paired[d]);
      if (own.includes(undefined)) return remark("It does not cover these two axes.");
      const place = (d, at) => pointAt(other.axes[paired[d]], ppmAt(axes[d], at));
      const at = point && other.axes.every((_, j) => paired.includes(j))
        ? other.axes.map((_, j) => (own.includes(j) ? 0 : Math.round(place(paired.indexOf(j), point[paired.indexOf(j)])))) : null;
      if (at?.some((p, j) => p < 0 || p >= other.axes[j].size)) return remark("It does not reach this plane.");
      const { series } = other.job.result;
      remark([!at && other.axes.length > 2 && "Its projection.", series && `Plane ${series.lead + 1} of its series.`].filter(Boolean).join(" "));
      const ends = span?.map((end, i) => Math.min(Math.max(Math.round(place(dimensions[0], end)) + 4 * i - 2, 0), other.axes[own[0]].size));
      if (!shown || (ends && ends[1] - ends[0] < 2)) return null;
      return {
        plane: await other.source.plane({ dimensions: own, point: at, span: ends }), axes: own.map((j) => other.axes[j]),
        scale: (scale * other.level) / usual, colours: { 1: colour, [-1]: `${colour}55` },
        figure: { job, dimensions: own, point: at, name: (await this.#label(job)).slice(-200), colour: `${colour}/${colour}55` }, whole: other.axes.length === 3,
      };
    }));
    return layers.filter(Boolean);
  }

  /** A slider or a colour must not be drawn anew while it is held. */
  #set(overlays, held = false) {
    if (held) this.drawn = overlays;
    this.edits.set({ overlays });
  }

  #draw() {
    this.drawn = this.edits.settings.overlays;
    show(this.rows, this.all.map(({ job, colour, scale, shown }, k) => {
      const change = (values) => this.#set(this.all.map((own) => (own.job === job ? { ...own, ...values } : own)), true);
      const link = h("a", { href: `#/jobs/${job}` }), name = `overlay ${k + 1}`;
      this.#label(job).then((text) => show(link, (link.title = text)), () => {});
      this.remarks.set(job, h("small"));
      const remove = () => this.#set(this.all.filter((own) => own.job !== job));
      return h("div", {}, h("div.overlay.tools", {},
        h("input", { type: "checkbox", checked: shown, "aria-label": `Show ${name}`, onchange: ({ target }) => change({ shown: target.checked }) }),
        h("input", { type: "color", value: colour, "aria-label": `Colour of ${name}`, oninput: ({ target }) => change({ colour: target.value }) }),
        link,
        h("input", {
          type: "range", min: -4, max: 4, step: 0.1, value: Math.log(scale), "aria-label": `Level of ${name}`, title: "Its lowest contour",
          oninput: ({ target }) => change({ scale: Math.exp(target.value) }),
        }),
        h("button.quiet", { type: "button", "aria-label": `Remove ${name}`, onclick: remove }, "✕")), this.remarks.get(job));
    }));
  }

  async #offer() {
    const jobs = (await get("/jobs?limit=1000", this.viewer.signal))
      .filter(({ id, state, task }) => state === "done" && ["process", "reconstruct", "series", "simulate", "view"].includes(task) && id !== this.viewer.job.id);
    if (!jobs.length) return show(this.adding, h("p.hint", {}, "Any other spectrum among your jobs can be laid over this one."));
    const choice = select(jobs.map((job) => [job.id, `${job.title} · ${describeTask(job)} · ${when(job.created)}`]), null, { "aria-label": "Spectrum to overlay" });
    show(this.adding, h("div.tools", {}, choice, button("Overlay", this.errors.guard(() => {
      const before = this.all;
      if (before.some(({ job }) => job === choice.value)) return;
      if (before.length >= COLOURS.length) throw new Error(`${COLOURS.length} overlays are the most. Remove one.`);
      const colour = COLOURS.find((ink) => before.every((own) => own.colour !== ink));
      this.#set([...before, { job: choice.value, colour, scale: 1, shown: true }]);
    }))));
  }
}
