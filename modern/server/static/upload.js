// The drop zone: files and folders in, a job that says what they hold out.

import { get, submit } from "./api.js";
import { button, bytes, h, notice, percent, sentence, show } from "./dom.js";

const HIDDEN = /(^|\/)\./;
const PROCESSED = /^(.*?)pdata\/[^/]+\/[1-4][ri]{1,4}$/;

let running = 0, begun = 0; // uploads now, and since there was none
addEventListener("beforeunload", (event) => running && event.preventDefault());

/** TopSpin's spectra are most of a folder, and are not read if its raw data is there. */
function needed(files) {
  const names = new Set(files.map(([path]) => path));
  const hasRaw = (folder) => folder !== undefined && ["ser", "fid"].some((name) => names.has(folder + name));
  return files.filter(([path]) => !HIDDEN.test(path) && !hasRaw(path.match(PROCESSED)?.[1]));
}

async function filesUnder(entry) {
  if (entry.isFile) {
    return [[entry.fullPath.slice(1), await new Promise((...settle) => entry.file(...settle))]];
  }
  const reader = entry.createReader(), found = [];
  for (;;) { // a folder is listed in batches
    const batch = await new Promise((...settle) => reader.readEntries(...settle));
    if (!batch.length) return found;
    for (const child of batch) found.push(...(await filesUnder(child)));
  }
}

const named = (files) => [...files].map((file) => [file.webkitRelativePath || file.name, file]);

async function dropped(transfer) {
  const entries = [...transfer.items].map((item) => item.webkitGetAsEntry?.()).filter(Boolean);
  return entries.length ? (await Promise.all(entries.map(filesUnder))).flat() : named(transfer.files);
}

async function checkRoom(files, size) {
  if (!files.length) throw new Error("There are no data files in that. Choose the experiment's folder.");
  const { limits, disk_used: used } = await get("/usage");
  // Browsers show a refusal in the middle of an upload as a broken connection, so ask first.
  const tooMuch = `That is ${bytes(size)} in ${files.length} files, but`;
  if (size > limits.upload || files.length > limits.files) {
    throw new Error(`${tooMuch} the limit is ${bytes(limits.upload)} in ${limits.files}. Zip it, or choose fewer experiments.`);
  }
  if (size + used > limits.disk) {
    throw new Error(`${tooMuch} you have ${bytes(Math.max(0, limits.disk - used))} left. Delete some jobs.`);
  }
}

/** Each upload has a line above every page. A lone one leads on to its job, if its page is still there. */
async function send(listing, suffix, leaving) {
  const stop = new AbortController(), bar = h("progress", { "aria-label": "Upload" }), title = h("strong"), text = h("span");
  const row = notice();
  show(row, h("div.uploading", { role: "status" }, title, bar, text, button("Cancel", () => stop.abort(), "quiet")));
  begun = running++ ? begun + 1 : 1;
  try {
    const files = needed(await listing), size = files.reduce((sum, [, file]) => sum + file.size, 0);
    show(title, [...new Set(files.map(([path]) => path.split("/")[0]))].slice(0, 3).join(", "));
    await checkRoom(files, size);
    stop.signal.throwIfAborted();
    const job = await submit({ task: "info" }, files, (done) => {
      bar.value = done;
      show(text, `${percent(done, 0)} of ${bytes(size)}`);
    }, stop.signal);
    const href = `#/jobs/${job.id}${suffix}`;
    if (begun === 1 && !leaving.aborted) return void (location.hash = href);
    const done = notice(h("p.note", {}, h("a", { href, onclick: () => done.remove() }, job.title), " is uploaded."));
    dispatchEvent(new Event("uploaded"));
  } catch (error) {
    if (error.name !== "AbortError") notice(h("p.error", { role: "alert" }, title.textContent && [title, " was not uploaded. "], sentence(error.message)));
  } finally {
    running--;
    row.remove();
  }
}

/** `suffix` is added to the address of the new job's page. */
export function dropZone(heading, hint, suffix, leaving) {
  const picker = (attributes) => h("input", {
    type: "file", hidden: true, ...attributes,
    onchange: ({ target }) => {
      send(named(target.files), suffix, leaving);
      target.value = "";
    },
  });
  const files = picker({ multiple: true }), folder = picker({ webkitdirectory: true });
  const zone = h("section.drop", {
    ondragover: () => zone.classList.add("over"),
    ondragleave: () => zone.classList.remove("over"),
    ondrop: (event) => {
      zone.classList.remove("over");
      send(dropped(event.dataTransfer), suffix, leaving);
    },
  }, h("h2", {}, heading), h("p.hint", {}, hint), files, folder,
  h("div.row", {}, button("Choose a folder", () => folder.click(), "primary"),
    button("Choose files or a zip", () => files.click())));
  return zone;
}
