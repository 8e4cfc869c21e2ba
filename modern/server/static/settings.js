// The form that says what to do with an upload.

import { get } from "./api.js";
import { button, errorBox, field, flagged, h, select, show } from "./dom.js";
import { followingSense } from "./flags.js";

export const KINDS = [["poisson", "Poisson-gap"], ["exponential", "Exponential"], ["random", "Random"]];
const REGION = /(?:^|\s)--ppm[ =]x=(-?[\d.]+):(-?[\d.]+)(?=\s|$)/;
const EXAMPLES = {
  process: "--mirror y --window x=cos2 --threshold 8",
  reconstruct: "--first-point 0.5 --grid 256 --mode y=states-tppi",
  view: "--threshold 8",
};

export const number = (value, attributes) => h("input", { type: "number", step: "any", value, ...attributes });

/** Why the simulator cannot take the data, if it cannot. */
function notSimulated(about, isFull) {
  if (!about.grid.length) return "This is a 1D experiment, which has no increments to leave out.";
  if (about.series) return "This is a series, and the simulator takes one spectrum.";
  return !isFull && "This is NUS data already, and the simulator needs a fully sampled experiment.";
}

export async function settingsForm(job, wish, rerun, chooseAnother, signal) {
  const [methods, uploaded] = await Promise.all([get("/methods", signal), get(`/jobs/${job.id}/inputs`, signal)]);
  const { settings: old, offered } = job, about = job.result?.description, finished = job.task === "view";
  const isFull = about && (!about.grid.length || about.sampled === about.grid.reduce((a, b) => a * b));
  const joint = { series: "Join them into a series", backbone: "Find their spin systems", folder: "Process them all" }[job.task];
  const obstacle = joint || about && old.task !== "simulate" && notSimulated(about, isFull);
  const tasks = finished || joint ? [[job.task, joint]] : [["process", isFull ? "Process it into a spectrum" : "Reconstruct it into a spectrum"]];
  if (!obstacle && !finished) tasks.push(["simulate", "Undersample it, and compare"]);
  if (!old.example && !finished && !joint && (!about || (about.format === "NMRPipe" && about.grid.length))) {
    tasks.push(["reconstruct", "Only fill in the interferogram, for my NMRPipe script"]);
  }
  // To the simulator a schedule says what to keep, and to the other tasks what was measured.
  const ownSchedule = () => (task.value === "simulate") === (old.task === "simulate") ? old.schedule
    : task.value === "simulate" && offered.schedules.length === 1 ? offered.schedules[0] : "";
  const task = select(tasks, wish ?? old.task, { onchange: () => ((schedule.value = ownSchedule()), update()) });

  const dimensions = about?.dimensions.length ?? job.result?.axes.length;
  const fitting = methods.filter((one) => !dimensions || one.dimensions.includes(dimensions));
  const usual = methods.find((one) => one.default_for.includes(dimensions || 2)) ?? methods.find((one) => one.default);
  const method = select([["", old.recipe ? "As in the recipe" : dimensions ? `Automatic (usually ${usual.name})` : "Automatic"],
    ...fitting.map((one) => [one.name, one.name])], old.method, { onchange: update });
  const methodHint = h("span"), methodField = field(flagged("Method", "method"), method, methodHint);

  const [matched = "", ...ends] = old.flags.match(REGION) ?? [];
  const [low, high] = [0, 1].map((k) => number(ends[k], { placeholder: "automatic" }));
  const region = h("div.pair", {}, field("Direct dimension from (ppm)", low), field("to (ppm)", high));
  const density = number(+(100 * old.density).toFixed(4), { min: 0.1, max: 99, required: true });
  const kind = select(KINDS, old.kind), seed = number(old.seed, { min: 0, step: 1, required: true });
  const sampling = h("div.pair", {}, field("Keep (%)", density), field("Sampling", kind), field("Seed", seed));

  // A Bruker folder's name is only a number.
  const own = job.task === "info" && /^\d+(\.zip)?$/.test(job.title) && about?.details.title;
  const title = h("input", { value: own ? `${job.title}: ${own}`.slice(0, 100) : job.title, maxlength: 200 });
  const flags = h("input.code", { value: old.flags.replace(matched, "").trim(), spellcheck: "false", autocapitalize: "none" });
  const input = h("input.code", { value: old.input, spellcheck: "false", autocapitalize: "none" });
  const inputs = h("textarea.code", { rows: Math.min(old.inputs.length, 12), spellcheck: "false" }, old.inputs.join("\n"));
  const choice = (chosen, none, likely, fits) => select(
    [["", none], ...[...new Set([chosen, ...likely, ...uploaded.filter(fits)])].filter(Boolean).map((name) => [name, name])], chosen, { onchange: reread });
  const schedule = choice(ownSchedule(), "None, or the data's own", offered.schedules, (name) => name !== old.input);
  const recipe = choice(old.recipe, "None: automatic settings", offered.recipes, (name) => /\.toml$/i.test(name));
  const roots = [...offered.inputs, ...uploaded.filter((name) => /\.(list|csv|tab|nef|xpk|ft[23]|ucsf)$/i.test(name))].filter((name) => name !== old.input);
  const root = choice(old.root, "None", roots, () => false), takesRoot = old.root || job.task === "backbone" || (dimensions > 2 && roots.length > 0 && !joint);
  const rootField = field(flagged("Root", "root"), root, "The sample's HSQC or HNCO, whose peaks guide the search.");
  const applied = h("p.note"), files = h("div.panel", {},
    h("div.pair", {}, field(flagged("Schedule", "schedule"), schedule), field(flagged("Recipe", "recipe"), recipe)), applied);
  const inView = job.task !== "backbone" && (old.schedule || old.recipe || offered.schedules.length || offered.recipes.length);
  const more = h("details", { open: job.state === "failed" || flags.value !== "" }, h("summary", {}, "More settings"),
    field("Title", title),
    field("Flags", flags, "As on the command line. When a note or an error names a flag, it goes here."),
    !old.example && [old.inputs.length ? field("Inputs", inputs, "Paths within the upload, one on each line.") : field("Input", input, "A path within the upload, such as data.zip/3."), !inView && !finished && job.task !== "backbone" && files]);

  /** What was detected must be what the chosen files give. */
  function reread() {
    update();
    if (job.task === "info" && task.value !== "simulate") guard(() => rerun({ ...settings(), task: "info" }, task.value))();
  }

  function update() {
    const chosen = methods.find((one) => one.name === method.value) ?? usual;
    const options = Object.keys(chosen.options).join(", ");
    show(methodHint, chosen.about, options && ` Options, for --option NAME=VALUE: ${options}.`);
    methodField.hidden = finished || task.value === "backbone" || (Boolean(isFull) && task.value === "process");
    rootField.hidden = !takesRoot || !["process", "backbone"].includes(task.value);
    sampling.hidden = task.value !== "simulate" || schedule.value !== "";
    region.hidden = finished || ["reconstruct", "backbone"].includes(task.value);
    const used = [schedule.value, recipe.value].filter(Boolean), idle = [...offered.schedules, ...offered.recipes].filter((name) => !used.includes(name));
    show(applied, used.length > 0 && ["Will be applied: ", h("strong", {}, used.join(" and ")), ". "],
      idle.length > 0 && `Also in the upload, and not applied: ${idle.slice(0, 4).join(", ")}${idle.length > 4 ? ", …" : "."}`);
    flags.placeholder = EXAMPLES[task.value] ?? EXAMPLES.process;
  }
  update();

  const { element, guard } = errorBox();
  function settings() {
    if (!region.hidden && !low.value !== !high.value) throw new Error("Give both ends of the region, or neither.");
    const cropped = !region.hidden && low.value ? `--ppm x=${+low.value}:${+high.value}` : "";
    const found = {
      ...old, task: task.value, title: title.value, method: method.value || null,
      flags: followingSense(`${cropped} ${flags.value}`.trim(), job), input: input.value || null,
      inputs: inputs.value.split("\n").map((line) => line.trim()).filter(Boolean),
      schedule: schedule.value, recipe: recipe.value, root: (!rootField.hidden && root.value) || null,
      density: density.value / 100, kind: kind.value, seed: +seed.value,
    };
    // The files and the title of one experiment are not another's.
    for (const key of found.input === old.input ? [] : ["schedule", "recipe", "root", "title"]) if (found[key] === old[key]) delete found[key];
    return found;
  }
  return h("form", { onsubmit: guard(() => rerun(settings())) },
    offered.experiments > 1 && button("Choose another experiment", () => chooseAnother(["simulate", "reconstruct"].includes(task.value) && task.value)),
    wish === "simulate" && obstacle && h("p.warning", { role: "alert" }, obstacle),
    tasks.length > 1 && field("Task", task), Boolean(inView) && !finished && files, rootField, sampling, methodField, region,
    more, element, h("button.primary", {}, "Run"));
}
