// The drop zone: files and folders in, a job that says what they hold out.

import { get, submit } from "./api.js";
import { button, bytes, errorBox, h, percent, show } from "./dom.js";

// Processed spectra are most of a TopSpin folder, and are never read. Nor are hidden files.
const NOT_NEEDED = /(^|\/)([1-4][ri]{1,4}$|\.)/;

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

/** `suffix` is added to the address of the new job's page. */
export function dropZone(heading, hint, suffix, leaving) {
  const { element, guard } = errorBox();
  const status = h("div.uploading", { role: "status" });

  async function send(all) {
    const files = all.filter(([path]) => !NOT_NEEDED.test(path));
    if (!files.length) throw new Error("There are no data files in that. Choose the experiment's folder.");
    const size = files.reduce((sum, [, file]) => sum + file.size, 0);
    const { limits, disk_used: used } = await get("/usage");
    // Browsers show a refusal in the middle of an upload as a broken connection, so ask first.
    const tooMuch = `That is ${bytes(size)} in ${files.length} files, but`;
    if (size > limits.upload || files.length > limits.files) {
      throw new Error(`${tooMuch} the limit is ${bytes(limits.upload)} in ${limits.files}. Choose one experiment.`);
    }
    if (size + used > limits.disk) {
      throw new Error(`${tooMuch} you have ${bytes(Math.max(0, limits.disk - used))} left. Delete some jobs.`);
    }
    const stop = new AbortController(), bar = h("progress", { value: 0, "aria-label": "Upload" });
    const text = h("span");
    show(status, bar, text, button("Cancel", () => stop.abort(), "quiet"));
    try {
      const job = await submit({ task: "info" }, files, (done) => {
        bar.value = done;
        show(text, `${percent(done, 0)} of ${bytes(size)}`);
      }, stop.signal);
      if (!leaving.aborted) location.hash = `#/jobs/${job.id}${suffix}`;
    } finally {
      show(status);
    }
  }

  const picker = (attributes) => h("input", {
    type: "file", hidden: true, ...attributes,
    onchange: guard(({ target }) => {
      const files = named(target.files);
      target.value = "";
      return send(files);
    }),
  });
  const files = picker({ multiple: true }), folder = picker({ webkitdirectory: true });
  const zone = h("section.drop", {
    ondragover: () => zone.classList.add("over"),
    ondragleave: () => zone.classList.remove("over"),
    ondrop: guard(async (event) => {
      zone.classList.remove("over");
      await send(await dropped(event.dataTransfer));
    }),
  }, h("h2", {}, heading), h("p.hint", {}, hint), files, folder,
  h("div.row", {}, button("Choose a folder", () => folder.click(), "primary"),
    button("Choose files or a zip", () => files.click())), status, element);
  return zone;
}
