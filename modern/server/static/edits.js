// What the user has changed in an experiment: the peak list, the referencing, the roots of strips,
// the overlays and the fit. Every change is stored at once, and all but the last two can be undone.
//
// A peak is {name, ppm, track, height, error}, and its shifts are without the referencing. What the server
// does not have yet is left in the browser as a draft, and joined to what it has at the next visit.

import { get, request } from "./api.js";
import { merged, same } from "./merge.js";

const STEPS = 200; // that can be undone
const RETRY = 2000, REST = 400; // ms until a save is tried again, and until the heights are fitted

const sending = new Set(); // of pages that may have been left
const bare = (peaks) => peaks.map(({ name, ppm, track }) => ({ name, ppm, ...(track?.length && { track }) }));

/** Load the edits of a job, once those of any earlier page have arrived. */
export async function loadEdits(job, signal) {
  await Promise.all(sending);
  const [picked, edited] = await Promise.all(["peaks", "edits?measure=false"].map((name) => get(`/jobs/${job.id}/${name}`, signal)));
  return new Edits(job, picked, edited, signal);
}

class Edits {
  /** `picked` is the job's own list. `onChange` follows a change, and `onSaved` what the server said. */
  constructor(job, picked, edited, signal) {
    Object.assign(this, { job, signal, path: `/jobs/${job.id}/edits?measure=false`, past: [], future: [] });
    this.picked = picked.ppm.map((ppm, k) => ({ name: picked.name?.[k].slice(0, 200) ?? "", ppm, height: picked.height[k], error: picked.error[k] }));
    this.onChange = this.onSaved = () => {};
    const key = `draft ${job.id} ${Date.now()} ${Math.random()}`; // each window has its own
    const found = Object.keys(localStorage).filter((other) => other.startsWith(`draft ${job.id}`)).sort();
    this.forget = () => [key, ...found.splice(0)].forEach((own) => localStorage.removeItem(own));
    this.#take(edited, ...found.map((own) => JSON.parse(localStorage.getItem(own))));
    if (!this.unsaved) this.forget();

    const keep = (event) => {
      try {
        if (this.unsaved) localStorage.setItem(key, JSON.stringify(this.#draft()));
      } catch { // the browser has no room, so it must ask before the page goes
        event.preventDefault();
      }
    };
    const over = new AbortController();
    for (const kind of ["beforeunload", "pagehide", "visibilitychange"]) addEventListener(kind, keep, { signal: over.signal });
    signal.addEventListener("abort", (event) => (keep(event), Promise.resolve(this.saving).then(() => over.abort())));
    addEventListener("focus", () => this.#refresh().catch(() => {}), { signal });
  }

  /** As the server stores them. */
  #plain(edits) {
    const { offsets = [], roots = null, overlays, fit = null, peaks } = edits;
    return { peaks: peaks && peaks !== this.picked ? bare(peaks) : null, offsets: this.job.result.axes.map((_, d) => offsets[d] ?? 0), roots, overlays, fit };
  }

  #mine() {
    return this.#plain({ ...this.state, ...this.settings });
  }

  /** `sent` may or may not have arrived. */
  #draft() {
    return { base: this.base, sent: this.sent, mine: this.#mine() };
  }

  /** Go on from what the server has, with whatever the drafts add to that. */
  #take({ edits }, ...drafts) {
    const theirs = this.#plain(edits);
    Object.assign(this, { revision: edits.revision, base: theirs, sent: null });
    const wanted = drafts.reduce((other, { base, sent, mine }) => (same(sent, other) ? mine : merged(base, mine, other, bare(this.picked))), theirs);
    if (!this.state || !same(wanted, this.#mine())) {
      const { peaks, offsets, roots, overlays, fit } = wanted;
      this.state = { peaks: peaks?.map((peak) => ({ ...peak })) ?? this.picked, offsets, roots };
      Object.assign(this, { settings: { overlays, fit }, past: [], future: [], run: null });
      this.onChange();
    }
    if (!same(wanted, theirs)) this.save();
    else this.#measure();
  }

  /** Fetch the heights of the stored list. That is a fit, for which no save waits. */
  async #measure() {
    if (this.measuring) return;
    this.measuring = true;
    try {
      while (!this.unsaved && this.state.peaks.some(({ height }) => height === undefined)) {
        const { state: { peaks }, revision } = this, { edits, height, error } = await get(`/jobs/${this.job.id}/edits`, this.signal);
        if (edits.revision !== revision && revision === this.revision) break; // another window's
        if (edits.revision === revision) height.forEach((value, k) => Object.assign(peaks[k], { height: value, error: error[k] }));
        this.unmeasured = null;
      }
    } catch (error) {
      this.unmeasured = error;
    }
    this.measuring = false;
    if (!this.signal.aborted) this.onSaved();
  }

  /** Catch up with another window. */
  async #refresh() {
    const { revision } = this, edited = await get(this.path);
    if (this.unsaved) this.save();
    else if (revision === this.revision && edited.edits.revision > revision) this.#take(edited);
  }

  /** Steps with the same `run`, such as those of a held key, are undone together. */
  change(changes, run = null) {
    if (!run || run !== this.run) this.past = [...this.past.slice(1 - STEPS), this.state];
    Object.assign(this, { run, future: [], state: { ...this.state, ...changes } });
    this.#changed();
  }

  /** Change the `overlays` or the `fit`. */
  set(changes) {
    this.settings = { ...this.settings, ...changes };
    this.#changed();
  }

  undo() {
    this.#step(this.past, this.future);
  }

  redo() {
    this.#step(this.future, this.past);
  }

  #step(from, to) {
    if (!from.length) return;
    to.push(this.state);
    Object.assign(this, { state: from.pop(), run: null });
    this.#changed();
  }

  #changed() {
    this.save();
    this.onChange();
  }

  save() {
    this.unsaved = this.dirty = true;
    if (this.saving) return;
    const saving = Promise.resolve().then(() => this.#send()).finally(() => (sending.delete(saving), (this.saving = null), this.onSaved()));
    sending.add((this.saving = saving));
  }

  /** Wait until the server has everything. */
  async saved() {
    await this.saving;
    if (this.unsaved) throw this.problem;
  }

  async #send() {
    while (this.dirty) {
      try {
        if (this.sent) { // its answer was lost, or was that another window had been quicker
          const edited = await get(this.path);
          this.#take(edited, this.#draft());
        }
        const json = { ...(this.sent = this.#mine()), revision: this.revision };
        this.dirty = false;
        const { edits } = await (await request("PUT", this.path, { json })).json();
        Object.assign(this, { revision: edits.revision, base: this.#plain(edits), sent: null, problem: null });
      } catch (error) {
        this.dirty = true;
        if (error.status === 409) continue;
        this.problem = error;
        if (error.status > 0 && error.status < 502 && error.status !== 429) return;
        this.onSaved();
        await new Promise((resolve) => setTimeout(resolve, RETRY));
      }
    }
    this.unsaved = false;
    this.forget();
    clearTimeout(this.resting);
    this.resting = setTimeout(() => this.#measure(), REST);
  }
}
