// The fit of a series: its model, the selected peak's curve and line, and the table.

import { get, poll, post } from "./api.js";
import { command, errorBox, field, flagged, h, prose, select, sentence, show, svg } from "./dom.js";
import { downloadLink } from "./downloads.js";
import { shortened, ticks } from "./plot.js";
import { methodsText } from "./panels.js";
import { Tracks } from "./tracks.js";

// Each model's name, the unit of the planes' values, and the constants that it takes.
const MODELS = {
  "": ["Automatic", "s", []],
  decay: ["Decay", "s", ["plateau", "loop"]],
  inversion: ["Inversion recovery", "s", ["loop"]],
  saturation: ["Saturation recovery", "s", ["plateau", "loop"]],
  ratio: ["Ratio, such as an NOE", "0 for the reference, else 1", []],
  diffusion: ["Diffusion", "G/cm", ["plateau", "period", "gradient"]],
  cpmg: ["CPMG dispersion", "cycles", ["period"]],
  cest: ["CEST", "Hz", []],
  exsy: ["EXSY or ZZ-exchange", "s", ["loop"]],
  titration: ["Titration", "the ligand's concentration", ["protein"]],
};
const CONSTANTS = { loop: "One loop (s), for counts", period: "Period or Δ (s)", gradient: "Gradient δ (s)", protein: "Protein, once or for each plane" };
const FILES = { "table.csv": "Download the table", "short.csv": "Short table", "report.html": "Report" };
const SOURCES = { fit: "a fit to the measured increments", method: "the method's error bars", noise: "the noise alone" };

// Between values that spaces or semicolons separate, a comma within one marks its decimals.
function typedValues(text) {
  const words = text.replaceAll("−", "-").split(/,?[\s;]+/).filter(Boolean);
  const decimal = words.length > 1 && !text.includes(".") && words.every((word) => word.split(",").length < 3);
  const commas = words.filter((word) => word.includes(","));
  const cells = decimal ? words.map((word) => word.replace(",", ".")) : words.flatMap((word) => word.split(",")).filter(Boolean);
  const thousands = commas.length && commas.every((word) => /^[+-]?[1-9]\d{0,2},\d{3}$/.test(word));
  if (decimal ? thousands : commas.some((word) => /,0\d/.test(word))) {
    throw new Error(`The comma in ${commas[0]} may mark decimals or thousands. Write decimals with a point.`);
  }
  if (!cells.map(Number).every(Number.isFinite)) throw new Error("Give the values as plain numbers, such as 0.01 0.05 0.1.");
  return cells.map(Number);
}

export class FitPanel {
  constructor(viewer) {
    Object.assign(this, { viewer, path: `/jobs/${viewer.job.id}/fit`, errors: errorBox(), tracks: new Tracks(viewer) });
    Object.assign(this, { picture: h("div"), status: h("div.panel"), more: h("div.panel"), settings: h("details") });
    this.element = h("div.panel", {}, this.picture, this.tracks.element, this.status, this.errors.element, this.settings, this.more);
    this.errors.guard(async () => {
      const fit = await get(this.path, viewer.signal);
      const order = viewer.edits.settings.fit ?? fit?.order ?? {}; // it may be that of another run
      this.#drawForm(order);
      if (fit) this.#follow();
      else if (viewer.peaks.length) await this.#run(order);
    })();
  }

  /** A fit belongs to the list and the referencing that it was made with. */
  get current() {
    const { peaks, offsets } = this.viewer.edits.state;
    return this.basis?.peaks === peaks && this.basis.offsets === offsets;
  }

  async #run(order) {
    await this.viewer.edits.saved();
    await post(this.path, order);
    this.#follow();
  }

  /** A fit that is asked for meanwhile takes this one's place. */
  async #follow() {
    const { edits } = this.viewer, own = new AbortController(), signal = AbortSignal.any([own.signal, this.viewer.signal]);
    this.following?.abort();
    Object.assign(this, { following: own, fit: null, curves: null, busy: true });
    this.draw();
    let fit, basis, curves;
    try {
      await poll(this.path, signal, (latest) => {
        [fit, basis] = [latest, latest.current && !edits.unsaved ? edits.state : null];
        return fit.state === "queued" || fit.state === "running";
      });
      if (fit?.state === "done") curves = await get(`${this.path}/curves.json`, signal);
    } catch (error) {
      fit = { error: error.message };
    }
    if (signal.aborted) return;
    Object.assign(this, { fit, basis, curves, busy: false });
    if (basis && curves) {
      this.known = new Map(basis.peaks.map(({ ppm }, k) => [`${ppm}`, curves.peaks[k]]));
      this.tracks.show();
    }
    this.draw();
  }

  /** What the last fit found for a peak. It outlasts changes to the other peaks, and corrections of its track. */
  of({ ppm }) {
    return this.known?.get(`${ppm}`) ?? {};
  }

  #drawForm(order) {
    const { series } = this.viewer.job.result, hint = h("span");
    const model = select(Object.entries(MODELS).map(([name, [text]]) => [name, text]), order.model ?? "", { onchange: update });
    const values = h("input", { value: order.delays?.join(" ") ?? "", placeholder: series.values.length ? `${series.values.join(" ")} ${series.unit}` : "" });
    const flags = h("input.code", { value: order.flags, placeholder: "--use volume", spellcheck: "false", autocapitalize: "none" });
    const plateau = h("input", { type: "checkbox", checked: order.plateau });
    const inputs = Object.fromEntries(Object.keys(CONSTANTS).map((key) => [key, h("input", { value: [order[key] ?? []].flat().join(" ") })]));
    const fields = { plateau: h("label.check", {}, plateau, flagged("With a plateau", "plateau")) };
    for (const [key, text] of Object.entries(CONSTANTS)) fields[key] = field(flagged(text, key), inputs[key]);
    function update() {
      for (const [key, element] of Object.entries(fields)) element.hidden = !MODELS[model.value][2].includes(key);
      show(hint, `${series.planes} numbers (${MODELS[model.value][1]}).`);
    }
    update();
    this.submit = this.errors.guard(() => {
      const delays = typedValues(values.value);
      const constants = Object.entries(inputs).map(([key, { value }]) => {
        const numbers = fields[key].hidden ? [] : typedValues(/^\d+,\d{1,2}$|^0,\d+$/.test(value) ? value.replace(",", ".") : value);
        return [key, numbers.length > 1 ? numbers : numbers[0] ?? null];
      });
      const fit = {
        model: model.value || null, delays: delays.length ? delays : null,
        plateau: !fields.plateau.hidden && plateau.checked, ...Object.fromEntries(constants), flags: flags.value.trim(),
      };
      this.viewer.edits.set({ fit });
      return this.#run(fit);
    });
    show(this.settings, h("summary", {}, "Model and values"), h("form", { onsubmit: this.submit },
      field(flagged("Model", "model"), model), field(flagged("Value of each plane", "delays"), values, hint), Object.values(fields),
      field("Other flags of quantify", flags), h("button.primary", {}, "Fit the series")));
  }

  draw() {
    const { fit, curves, busy, current, viewer: { scene: { selected } } } = this;
    this.tracks.draw();
    const state = [fit, curves, busy, current, selected];
    if (this.drawn?.every((own, k) => own === state[k])) return;
    this.drawn = state;
    const own = current && selected ? curves?.peaks[selected.number - 1] : undefined;
    show(this.picture, own && [curve(curves, own), h("p.result", {}, h("strong", {}, shortened(selected.name || `Peak ${selected.number}`, 30)),
      curves.labels[2] && `: ${curves.labels[2]} ${withError(...own.result)}`, own.remarks.length > 0 && h("span.hint", {}, ` (${own.remarks.join(", ")})`))]);
    show(this.more);
    if (busy) return show(this.status, h("progress", { "aria-label": "Fitting" }), h("small", {}, "Fitting every peak of the list…"));
    if (fit?.error) return (this.settings.open = true), show(this.status, h("p.error", { role: "alert" }, prose(sentence(fit.error))));
    if (!curves || !current) {
      return show(this.status, h("div.tools", {}, h("span.hint", {}, curves && "The list or its referencing has changed."),
        h("button.primary", { type: "button", onclick: this.submit }, "Fit again")));
    }
    show(this.status, fit.warnings.map((text) => h("p.warning", {}, prose(sentence(text)))),
      fit.headline.map((text) => h("p", {}, text)),
      !own && h("span.hint", {}, selected ? "This peak is outside the spectrum." : "Click a peak for its curve."),
      h("div.row", {}, fit.files.map((name) => downloadLink(FILES[name], `${this.path}/${name}`))));
    show(this.more, h("details", {}, h("summary", {}, "How it was fitted"), h("small", {}, `Errors come from ${SOURCES[curves.error_source]}.`),
      fit.notes.map((text) => h("p.note", {}, prose(sentence(text)))), command(fit.command)), methodsText(fit.methods));
  }
}

function withError(value, error) {
  if (value == null) return "not found";
  const size = Math.abs(value);
  return `${size && (size < 1e-3 || size >= 1e5) ? value.toExponential(3) : +value.toPrecision(4)} ± ${error == null ? "?" : +error.toPrecision(2)}`;
}

/** The values with their error bars and the model; beside them, the fitted line along x. */
function curve({ x, model_x: fine, labels }, { y, errors, model, line }) {
  const known = [...x.keys()].filter((k) => y[k] != null && errors[k] != null).sort((a, b) => x[a] - x[b]);
  if (!known.length) return null;
  const [left, right, top, bottom] = [46, line ? 246 : 340, 8, 122], [first, last] = [Math.min(...x), Math.max(...x)];
  const [low, high] = [Math.min(0, ...known.map((k) => y[k] - errors[k])), Math.max(0, ...known.map((k) => y[k] + errors[k]))];
  const power = Math.floor(Math.log10(Math.max(high, -low) || 1)), unit = Math.abs(power) > 2 ? 10 ** power : 1;
  const across = (value) => left + 6 + ((value - first) / (last - first || 1)) * (right - left - 12);
  const up = (value) => bottom - 4 - ((value - low) / (high - low || 1)) * (bottom - top - 10);
  const path = (kind, points) => svg("path", { class: kind, d: `M${points.map((point) => point.join(" ")).join("L")}` });
  const text = (attributes, words) => svg("text", { "text-anchor": "middle", ...attributes }, words);
  const trace = (kind, values, base) => {
    const rest = line[1].map((value, k) => Math.abs(value - line[0][k]));
    const tallest = Math.max(...line.flat(), 6 * Math.max(...rest));
    return path(kind, values.map((value, k) => [256 + (88 * k) / (values.length - 1), base - (84 * value) / tallest]));
  };
  return svg("svg", { class: "chart", viewBox: "0 0 346 154", role: "img", "aria-label": "The curve of the peak" },
    svg("rect", { class: "frame", x: left, y: top, width: right - left, height: bottom - top }),
    last > first && ticks(first, last, 4).map(([value, words]) => text({ x: across(value), y: bottom + 14 }, words)),
    high > low && ticks(low / unit, high / unit, 4).map(([value, words]) => text({ x: left - 4, y: up(value * unit) + 4, "text-anchor": "end" }, words)),
    text({ x: (left + right) / 2, y: 151 }, labels[0]),
    text({ transform: "translate(10 66) rotate(-90)" }, unit === 1 ? labels[1] : `${labels[1]} / 1e${power}`),
    model?.every((value) => value != null) ? path("model", fine.map((value, k) => [across(value), up(model[k])]))
      : path("rest", known.map((k) => [across(x[k]), up(y[k])])),
    known.map((k) => [path("bars", [-1, 1].map((side) => [across(x[k]), up(y[k] + side * errors[k])])),
      svg("circle", { cx: across(x[k]), cy: up(y[k]), r: 2.5 }, svg("title", {}, `${x[k]}: ${withError(y[k], errors[k])}`))]),
    line?.flat().every((value) => value != null) && [trace("measured", line[1], 96), trace("model", line[0], 96),
      trace("rest", line[1].map((value, k) => value - line[0][k]), 112),
      text({ x: 300, y: 138 }, "line along x:"), text({ x: 300, y: 151 }, "data, fit, rest")]);
}
