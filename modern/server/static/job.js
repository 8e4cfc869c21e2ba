// One job's page: its progress, then what was detected or the result.

import { get, poll, post } from "./api.js";
import { button, bytes, card, command, errorBox, facts, h, percent, prose, select, sentence, show, table, when } from "./dom.js";
import { downloadLink } from "./downloads.js";
import { experimentList, folderIndex } from "./experiments.js";
import { deleteJob, describeTask, isUnfinished } from "./home.js";
import { methodsText } from "./panels.js";
import { settingsForm } from "./settings.js";
import { systemsView } from "./systems.js";
import { viewer } from "./viewer.js";

export async function jobPage({ main, words: [id, wish], signal, reload }) {
  const path = `/jobs/${encodeURIComponent(id)}`;
  const { element, guard } = errorBox();
  const heading = h("div.title"), body = h("div.page");
  const bar = h("progress", { "aria-label": "Progress" }), status = h("span", { role: "status" });
  const waiting = card(null, h("div.uploading", {}, bar, status,
    button("Cancel", guard(() => post(`${path}/cancel`)))),
  h("p.hint", {}, "You can close this page. The job goes on, and will be among your jobs."));
  show(main, heading, element, body);

  function go(other, wished) {
    const address = `#/jobs/${other}${wished ? `/${wished}` : ""}`;
    if (location.hash === address) reload();
    else location.hash = address;
  }
  const rerun = async (settings, wished) => go((await post(`${path}/rerun`, settings)).id, wished);

  let job;
  const runs = h("span.runs");
  await poll(path, signal, (latest) => {
    if (!job || describeTask(job) !== describeTask(latest) || job.title !== latest.title) {
      document.title = `${latest.title} · MoDern`;
      show(heading, h("div", {}, h("h1", {}, latest.title),
        h("p.hint", {}, `${describeTask(latest)} · ${when(latest.created)}`)),
      runs, button("Delete", guard(async () => (await deleteJob(job)) && (location.hash = "#/")), "quiet"));
    }
    job = latest;
    if (!isUnfinished(job)) return false;
    if (!waiting.isConnected) show(body, waiting);
    if (job.progress) bar.value = job.progress;
    else bar.removeAttribute("value");
    show(status, progressText(job));
    return true;
  }, () => show(status, "The server is not answering. Your job is safe; trying again…"));
  if (signal.aborted) return;

  if (job.result?.experiments.length) return show(body, await experimentList(job, wish, { go, rerun }, signal));
  show(runs, otherRuns(job, (await get(`${path}/runs`, signal)).filter(({ id, task }) => task !== "info" || id === job.id)));

  // The list from which this one was chosen may have been deleted.
  const chooseAnother = (task) => guard(async () => {
    const list = job.offered.listed_by && await get(`/jobs/${job.offered.listed_by}`).catch(() => null);
    return list ? go(list.id, task) : rerun({ task: "info", input: ".", title: "Several experiments" }, task);
  })();
  const form = (job.state !== "done" || job.result.command || job.task === "info" || job.task === "simulate") && await settingsForm(job, wish, rerun, chooseAnother, signal);
  if (job.state !== "done") {
    const why = job.error ? h("p.error", { role: "alert" }, prose(sentence(job.error))) : h("p.note", {}, "This job was cancelled.");
    show(body, why, form && card("Try again", form));
  } else if (job.task === "info") {
    show(body, h("div.columns", {}, experiment("What was detected", job.result), card("What to do", form)));
  } else {
    const { result } = job;
    show(body,
      result.warnings.map((text) => h("p.warning", { role: "alert" }, prose(sentence(text)))),
      await (job.task === "folder" ? folderIndex(job, { go, rerun }, signal) : (job.task === "backbone" ? systemsView : viewer)(job, signal)),
      h("div.columns", {}, downloads(job), form && experiment("What was done", result)),
      !form && job.offered.experiments > 1 && h("div.row", {}, button("Choose another experiment", () => chooseAnother())),
      form && h("details.card", {}, h("summary", {}, "Run again with other settings"), form));
  }
}

function progressText(job) {
  if (job.state === "queued") return job.ahead ? `Waiting, with ${job.ahead} queued earlier` : "Waiting for its turn";
  if (job.task === "info") return "Reading the data";
  if (job.progress >= 0.89) return "Writing the results";
  return job.progress ? `Working: ${percent(job.progress, 0)}` : "Starting";
}

/** The runs of an experiment share their edits. */
function otherRuns(job, runs) {
  const options = runs.map((run, k) => [run.id, `Run ${k + 1}: ${describeTask(run)}${run.state === "done" ? "" : ` (${run.state})`}`]);
  return runs.length > 1 && select(options, job.id, { "aria-label": "Runs of this experiment", onchange: ({ target }) => (location.hash = `#/jobs/${target.value}`) });
}

function experiment(title, result) {
  const [heading, ...rows] = result.dimensions;
  const columns = heading?.map((name, k) => [name, ...rows.map((row) => row[k])]);
  return card(title, facts(result.facts),
    columns && table(columns[0], columns.slice(1)),
    result.choices?.length > 0 && h("details", { open: result.choices.some((row) => row[3] === "UNSURE") },
      h("summary", {}, "How each choice was made"), table(result.choices[0], result.choices.slice(1))),
    result.notes.map((text) => h("p.note", {}, prose(text))),
    methodsText(result.methods),
    result.command && [h("p.hint", {}, "The same on the command line:"), command(result.command)]);
}

function downloads(job) {
  const kinds = new Map();
  for (const file of job.result.files) kinds.set(file.about, [...(kinds.get(file.about) ?? []), file]);
  const link = ({ name, bytes: size }) => downloadLink(name, `/jobs/${job.id}/files/${name}`, { title: bytes(size) });
  return card("Download", job.result.axes.length > 0 && h("p.hint", {}, "As the job made them. Your edits are under Export, beside the spectrum."), h("ul.files", {}, [...kinds].map(([about, files]) =>
    h("li", {}, h("span", {}, about), h("span.row", {}, files.map(link))))));
}
