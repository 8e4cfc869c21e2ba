// The downloads that carry the edits: the list, the spectrum, and the view as a figure for a journal.

import { errorBox, field, h, select, show, toggle } from "./dom.js";
import { downloadLink, save } from "./downloads.js";
import { number } from "./settings.js";

export function exportPanel(viewer) {
  const { job, edits } = viewer, is1d = job.result.axes.length === 1;
  const link = (text, name) => downloadLink(text, `/jobs/${job.id}/export/${name}`, { "aria-label": `Export ${name}` }, () => edits.saved());
  const pipe = job.result.files.find(({ name }) => name.startsWith("spectrum.ft")).name;
  return h("div.panel", {}, h("small", {}, "With your edits and referencing."),
    h("div.row", {}, "Peaks:", link("CSV", "peaks.csv"), !is1d && link("Sparky", "peaks.list"), link("NMRPipe", "peaks.tab")),
    h("div.row", {}, "Spectrum:", link("NMRPipe", pipe), is1d ? !job.result.series && link("JCAMP-DX", "spectrum.jdx") : link("Sparky and CCPN", "spectrum.ucsf")),
    h("details", {}, h("summary", {}, "This view as a figure"), figureForm(viewer, is1d)));
}

function figureForm(viewer, is1d) {
  const { element, guard } = errorBox(), status = h("span.hint", { role: "status" }), wanted = { labels: true, traces: false };
  const width = number(8.5, { min: 2, max: 40, required: true }), height = number("", { min: 2, max: 40, placeholder: "to fit" });
  const font = number(8, { min: 4, max: 24, required: true }), format = select(["pdf", "svg", "png"].map((kind) => [kind, kind.toUpperCase()]));
  const onsubmit = guard(async () => {
    if (viewer.previewing) throw new Error("This view is a preview. Apply it or reset it first.");
    show(status, "Drawing…");
    try {
      await viewer.loading;
      await viewer.edits.saved();
      const view = viewer.view();
      await save(`/jobs/${viewer.job.id}/figure`, {
        ...view, peaks: wanted.labels ? view.peaks : [], traces: wanted.traces && !view.strips,
        format: format.value, width: +width.value, height: +height.value || null, font_size: +font.value,
      });
    } finally {
      show(status);
    }
  });
  return h("form", { onsubmit }, h("div.pair", {}, field("Width (cm)", width), field("Height (cm)", height), field("Text (pt)", font)),
    h("div.row", {}, toggle("Peak labels", true, (on) => (wanted.labels = on)), !is1d && toggle("Projections", false, (on) => (wanted.traces = on))),
    h("div.tools", {}, Object.assign(format, { ariaLabel: "Format of the figure" }), h("button.primary", {}, "Download the figure"), status), element);
}
