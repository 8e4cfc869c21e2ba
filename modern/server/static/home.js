// The two pages that take data: the first, with the stored jobs, and the simulator.

import { get, poll, request, submit } from "./api.js";
import { button, bytes, card, errorBox, h, percent, show, when } from "./dom.js";
import { dropZone } from "./upload.js";

const PAGE = 50;
export const isUnfinished = (job) => job.state === "queued" || job.state === "running";

export function describeTask({ task, settings }) {
  const what = { info: "Uploaded", process: "Spectrum", reconstruct: "Filled in", simulate: "Simulation", view: "Finished spectrum",
    series: `Series of ${settings.inputs.length}`, backbone: "Spin systems", folder: "Samples" };
  const share = task === "simulate" && !settings.schedule ? ` at ${+(100 * settings.density).toFixed(2)}%` : "";
  const files = ["schedule", "recipe", "root"].map((key) => settings[key] && `${key} ${settings[key]}`);
  return [what[task] + share, settings.method, ...files, settings.flags].filter(Boolean).join(" · ");
}

export async function deleteJob(job) {
  if (!confirm(`Delete “${job.title}”, with its upload and results?`)) return false;
  await request("DELETE", `/jobs/${job.id}`);
  return true;
}

function examples(text, choices) {
  const { element, guard } = errorBox();
  const run = (settings) => guard(async () => {
    location.hash = `#/jobs/${(await submit(settings)).id}`;
  });
  return [h("div.row.examples", {}, h("span.hint", {}, text),
    choices.map(([label, settings]) => button(label, run(settings)))), element];
}

export async function homePage({ main, signal }) {
  const list = h("div");
  show(main,
    h("h1", {}, "From non-uniformly sampled data to a spectrum"),
    dropZone("Drop your experiment here",
      "A spectrometer's folder, a sample or a night of them, or a zip; a JEOL file; an NMRPipe file with its schedule; or finished spectra.",
      "", signal),
    examples("No data at hand? Run a simulated example:",
      [["2D HSQC", { example: "hsqc" }], ["3D HNCO", { example: "hnco" }], ["Relaxation series", { example: "relaxation" }]]),
    list);
  await jobList(list, signal);
}

export function simulatorPage({ main, signal }) {
  show(main,
    h("h1", {}, "How much time would NUS save?"),
    h("p.lead", {}, "The simulator leaves increments out of a fully sampled experiment, reconstructs it, ",
      "and sets the result beside the true spectrum."),
    dropZone("Drop a fully sampled experiment here",
      "A spectrometer's folder or zip, or an NMRPipe file. You choose the sampling next; a schedule of your own may come with it.",
      "/simulate", signal),
    examples("No data at hand?",
      [["Simulate an HSQC at 25%", { example: "full-hsqc", task: "simulate" }]]));
}

function badge(job) {
  const words = { queued: "waiting", running: percent(job.progress, 0) };
  const ready = job.task === "info" && job.state === "done";
  return h(`span.badge.${ready ? "ready" : job.state}`, {}, ready ? "ready" : words[job.state] ?? job.state);
}

async function jobList(container, leaving) {
  const { element, guard } = errorBox();
  let offset = 0, watching = new AbortController();
  leaving.addEventListener("abort", () => watching.abort());
  addEventListener("uploaded", () => turnTo(offset), { signal: leaving });

  const row = (job) => h("li", {},
    h("a", { href: `#/jobs/${job.id}` }, h("strong", {}, job.title), h("small", {}, describeTask(job))),
    badge(job), h("span.hint.when", {}, when(job.created)), h("span.hint.size", {}, bytes(job.bytes)),
    button("Delete", guard(async () => (await deleteJob(job)) && turnTo(offset)), "quiet"));

  function turnTo(first) {
    offset = first;
    watch().catch((error) => error.name !== "AbortError" && show(element, error.message));
  }

  function watch() {
    watching.abort();
    watching = new AbortController();
    const { signal } = watching;
    let drawn;
    return poll(`/jobs?limit=${PAGE + 1}&offset=${offset}`, signal, async (jobs) => {
      if (drawn !== JSON.stringify(jobs)) {
        const { disk_used: used, limits } = await get("/usage", signal);
        drawn = JSON.stringify(jobs);
        show(container, (jobs.length > 0 || offset > 0) && card("Your jobs", element,
          h("ul.jobs", {}, jobs.slice(0, PAGE).map(row)),
          h("div.row", {}, offset > 0 && button("Newer", () => turnTo(offset - PAGE)),
            jobs.length > PAGE && button("Older", () => turnTo(offset + PAGE)),
            h("span.hint", {}, `${bytes(used)} of ${bytes(limits.disk)} used`))));
      }
      return jobs.some(isUnfinished);
    });
  }
  await watch().catch((error) => {
    if (error.name !== "AbortError") throw error;
  });
}
