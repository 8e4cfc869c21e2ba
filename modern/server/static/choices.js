// One control for each choice that MoDern was unsure of, in this run or in one that led to it.
//
// A change runs the job again with the flag that settles the choice, unless the experiment has such
// a run already. Meanwhile the picture shows what can be known without that.

import { get, poll, post } from "./api.js";
import { errorBox, field, h, percent, prose, select, sentence, show } from "./dom.js";
import { degrees, phasesAfter, readFlags, withFlags, writeFlags } from "./flags.js";
import { number } from "./settings.js";

const PAIRED = ["states", "states-tppi", "echo-antiecho", "rance-kay"];

/** The options of a choice, the automatic one first. Each is {text, flags}, and may have a `preview`. */
function options({ name, dimension: d, value, note, settings: first }, given, { job, edits }) {
  const about = job.result.description, now = about.recipe[d] ?? {}, k = about.dimensions.findIndex((one) => one.name === d);
  const pinned = Object.keys(given).some((key) => key.startsWith("p0 "));
  const plain = (flag, ...texts) => [[`${value} (automatic)`, null], ...texts.map((text) => [text, text])]
    .map(([text, setting]) => ({ text, flags: { [flag]: setting } }));
  const named = (pattern) => [...note.matchAll(pattern)].map((found) => found[1]);

  // The phases that were given, or that the automatic search will find again, move with the peaks.
  const turned = (text, flag, setting, result, mirrored, moved) => {
    const side = edits.picked.reduce((sum, { ppm, height }) => sum + Math.abs(height) * Math.sign(ppm[k] - about.dimensions[k].centre_ppm), 0);
    const phases = now.magnitude ? {} : phasesAfter(now, d, mirrored, moved, side > 0);
    return { text, flags: { [flag]: setting }, also: pinned && phases, preview: { [flag]: result, ...phases } };
  };
  const phase = (text, p0, p1) => {
    const flags = phasesAfter({ p0, p1 }, d, Boolean(now.mirror) !== Boolean(first.mirror));
    return { text, flags: { ...flags, [`magnitude ${d}`]: null }, preview: !now.magnitude && flags };
  };
  const unphased = { [`p0 ${d}`]: null, [`p1 ${d}`]: null };

  return {
    sense: () => [Boolean(first.mirror), !first.mirror].map((mirror, other) => {
      const text = `${mirror ? "mirrored" : "not mirrored"}${other ? "" : " (automatic)"}`, setting = mirror ? "yes" : "no";
      return turned(text, `mirror ${d}`, other ? setting : null, setting, mirror !== Boolean(now.mirror), false);
    }),
    quadrature: () => plain(`mode ${d}`, ...(PAIRED.includes(value) ? PAIRED : ["tppi", "qf", "states"]).filter((mode) => mode !== value)).map((option) => {
      const setting = option.flags[`mode ${d}`], modes = [setting ?? value, about.dimensions[k].mode];
      return modes.every((mode) => mode.startsWith("states")) ? turned(option.text, `mode ${d}`, setting, modes[0], false, modes[0] !== modes[1])
        : { ...option, also: unphased };
    }),
    sign: () => ["as first shown (automatic)", "inverted"].map((text, inverted) => {
      const isInverted = Math.abs(degrees(now.p0 + now.p1 / 2 - first.p0 - first.p1 / 2)) > 90;
      const p0 = degrees(now.p0 + 180 * (isInverted !== Boolean(inverted))), untouched = Math.abs(degrees(p0 - first.p0)) < 0.01 && !("p1 x" in given);
      return { text, flags: { "p0 x": untouched ? null : p0 }, preview: { "p0 x": p0 } };
    }),
    phase: () => [
      { ...phase(`${value} (automatic)`, first.p0, first.p1), flags: { ...unphased, [`magnitude ${d}`]: null } },
      ...[...note.matchAll(/--p0 .=(-?[\d.]+) --p1 .=(-?[\d.]*\d)/g)].map(([, p0, p1]) => phase(`${p0}, ${p1}`, +p0, +p1)),
      ...[90, -90].map((turn) => phase(`turned by ${turn}°`, first.p0 + turn, first.p1)),
      { text: "magnitude", flags: { ...unphased, [`magnitude ${d}`]: "yes" } }],
    magnitude: () => plain(`magnitude ${d}`, first.magnitude ? "no" : "yes"),
    sampling: () => plain("sampling", value === "NUS" ? "uniform" : "nus"),
    "increments left out": () => plain("skip", "none"),
    "loop order": () => plain("order", ...named(/--order ([yza]+)/g)),
    planes: () => plain("interleaved", ...named(/--interleaved (none|\d+(?::fid)?)/g)),
    "axis kind": () => plain(`mode ${d}`, ...named(/--mode .=(series)/g)),
    nucleus: () => plain(`label ${d}`, "1H", "13C", "15N", "19F", "31P"),
  }[name]?.() ?? [{ text: `${value} (automatic)`, flags: {} }];
}

/** The field of one choice. `change` is given the option that was chosen. */
function control(doubt, viewer, change) {
  const { name, dimension: d } = doubt, { settings, result: { description: about } } = viewer.job;
  const given = readFlags(settings.flags, about).values;
  const [key, label, value] = {
    shifts: [`carrier ${d}`, `Carrier of ${d} (ppm)`, +about.dimensions.find((one) => one.name === d)?.centre_ppm.toFixed(4)],
    "filter delay": ["group-delay", "Filter delay (points)", about.group_delay],
  }[name] ?? [];
  if (key) return { label, input: number(value, { onchange: ({ target }) => change({ flags: { [key]: target.value || null } }) }) };
  const all = options(doubt, given, viewer);
  const holds = ({ flags }) => Object.entries(flags).every(([flag, setting]) => (setting == null ? !(flag in given)
    : `${setting}` === given[flag] || Math.abs(degrees(setting - given[flag])) < 0.01));
  if (!all.some(holds)) all.push({ text: "as you set it", flags: {} });
  const input = select(all.map(({ text }, k) => [k || "", text]), all.findIndex(holds) || "", { onchange: () => change(all[+input.value]) });
  return { label: sentence(`${name} ${d && `of ${d}`} `).trim(), input };
}

let touched = null; // the control that keeps the focus on the next job's page

export function choicePanel(viewer) {
  const { job, signal } = viewer, about = job.result.description;
  if (!about || !job.doubts.length) return null;
  const { element, guard } = errorBox(), status = h("p.hint", { role: "status" });

  async function run(flags) {
    const essence = (settings) => JSON.stringify({ ...settings, title: "", flags: withFlags(settings.flags, about, {}) });
    const settings = { ...job.settings, flags }, runs = await get(`/jobs/${job.id}/runs`, signal);
    const { id } = runs.find((other) => !["failed", "cancelled"].includes(other.state) && essence(other.settings) === essence(settings))
      ?? await post(`/jobs/${job.id}/rerun`, settings);
    await poll(`/jobs/${id}`, signal, ({ state, progress, error }) => {
      if (state === "failed" || state === "cancelled") throw new Error(error ?? "That job was cancelled.");
      show(status, `${viewer.previewing ? "This is a preview. " : ""}Running again with that choice: ${percent(progress, 0)}`);
      return state !== "done";
    });
    return id;
  }

  const controls = job.doubts.filter(({ dimension }) => !dimension || about.dimensions.some(({ name }) => name === dimension)).map((doubt) => {
    const own = control(doubt, viewer, guard(async ({ flags, also, preview }) => {
      viewer.preview(preview ? writeFlags(preview) : "", doubt.dimension);
      for (const { input } of controls) input.disabled = true;
      try {
        const id = await run(withFlags(job.settings.flags, about, { ...also, ...flags }));
        if (!signal.aborted) (touched = own.label), viewer.leaveFor(id);
      } catch (error) {
        viewer.preview("");
        own.input.value = start;
        throw error;
      } finally {
        show(status);
        for (const { input } of controls) input.disabled = false;
      }
    }));
    const start = own.input.value;
    if (touched === own.label) (touched = null), requestAnimationFrame(() => own.input.focus({ preventScroll: true }));
    return { ...own, row: h("div.choice", {}, field(own.label, own.input), h("span", {}, prose(doubt.note))) };
  });
  return h("section.card.choices", { "aria-label": "Unsure choices" }, controls.map(({ row }) => row), status, element);
}
