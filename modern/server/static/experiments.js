// An upload that holds several experiments: their list, and the index of a job that made them all.

import { API, get } from "./api.js";
import { button, card, errorBox, h, prose, sentence, show, toggle } from "./dom.js";
import { methodsText } from "./panels.js";

/** The jobs that were made from the same upload. */
const relatives = async (job, signal) => (await get("/jobs?limit=1000", signal)).filter(({ upload }) => upload === job.upload);

export async function experimentList(job, wish, { go, rerun }, signal) {
  const { element, guard } = errorBox(), found = job.result.experiments, opened = await relatives(job, signal);
  const actions = h("div.row"), order = h("small");
  let ticked = [];

  // Nothing of another experiment's settings comes along.
  const open = (input) => guard(() => {
    const earlier = opened.find(({ settings, task }) => settings.input === input && !settings.inputs.length && (!wish || task === "info"));
    return earlier ? go(earlier.id, wish) : rerun({ task: "info", input }, wish);
  });
  const together = (text, task, inputs, kind) => button(text, guard(() =>
    rerun({ task, input: job.settings.input, inputs, title: job.title })), kind);

  function update() {
    const areRaw = found.some(({ about }) => about !== "finished spectrum"), some = ticked.length > 1;
    const inputs = some ? found.map(({ input }) => input).filter((input) => ticked.includes(input)) : [];
    const all = some ? inputs : found.map(({ input }) => input), which = some ? `these ${inputs.length}` : "all";
    show(actions, !wish && [areRaw && together(`Process ${which}`, "folder", inputs, "primary"),
      together(`Join ${which} into a series`, "series", all),
      found.some(({ input, about }) => all.includes(input) && /^3D|\.ft3$|\.ucsf$/.test(about === "finished spectrum" ? input : about))
        && together(`Find spin systems in ${which}`, "backbone", all)]);
    show(order, !wish && "Tick some to leave out the others. A series, such as a titration, has its planes in this order.");
  }
  update();
  const tick = (input) => toggle(h("span", {}, h("strong", {}, input), h("small", {}, found.find((one) => one.input === input).about)), false,
    (on) => ((ticked = on ? [...ticked, input] : ticked.filter((other) => other !== input)), update()));
  return card(`${found.length} experiments`, actions, order, element, h("ul.files", {}, found.map(({ input }) =>
    h("li.apart", {}, tick(input), h("button", { type: "button", "aria-label": `Open ${input}`, onclick: open(input) }, "Open")))));
}

export async function folderIndex(job, { go, rerun }, signal) {
  const { element, guard } = errorBox(), { samples } = job.result, opened = await relatives(job, signal);
  const all = samples.flatMap(({ experiments }) => experiments), cards = h("div.page");

  // It is made again by itself, with the referencing that it has from its sample.
  const open = ({ input, flags, status }) => guard(() => {
    const earlier = opened.find(({ settings, task, created }) => settings.input === input && task === "process" && created > job.created);
    return earlier ? go(earlier.id) : rerun({ task: status === "failed" ? "info" : "process", input, flags, method: job.settings.method, schedule: "", recipe: job.settings.recipe });
  });
  const entry = (own) => h("li", {},
    h("div.apart", {}, h("span", {}, h("strong", {}, own.name), h("small", {}, [own.kind, own.title, own.standard].filter(Boolean).join(" · "))),
      h("span.row", {}, h(`span.badge.${{ ok: "done" }[own.status] ?? own.status}`, {}, own.status),
        h("button", { type: "button", "aria-label": `Open ${own.name}`, onclick: open(own) }, "Open"))),
    own.error && h("p.error", {}, prose(sentence(own.error))),
    (own.doubts.length ? own.doubts : own.unsure).map((text) => h("p.warning", {}, prose(sentence(text)))),
    own.picture && h("img", { src: `${API}/jobs/${job.id}/pictures/${own.picture}`, alt: `The spectrum of ${own.name}`, loading: "lazy" }));
  const draw = (onlyDoubtful) => show(cards, samples.map(({ name, experiments, methods }) => {
    const shown = experiments.filter(({ status }) => !onlyDoubtful || status !== "ok");
    return shown.length > 0 && card(name || job.title, h("ul.gallery", {}, shown.map(entry)), methodsText(methods));
  }));
  draw(false);
  const counts = ["ok", "unsure", "failed"].map((state) => `${all.filter(({ status }) => status === state).length} ${state}`);
  return [h("div.row", {}, h("strong", {}, counts.join(", ")), toggle("Only what needs a look", false, draw)), element, cards];
}
