// The spin systems of a protein: their table, and the chosen one's strip in each experiment.

import { get, request } from "./api.js";
import { card, errorBox, h, prose, show } from "./dom.js";
import { Plot, pointAt } from "./plot.js";

const SCALE = 57; // pixels, left of each strip
const SURE = 0.9; // probability

export async function systemsView(job, signal) {
  const { atoms, experiments, systems } = await get(`/jobs/${job.id}/systems`, signal), { element, queue } = errorBox();
  const level = h("input", { type: "range", min: -2.5, max: 2, step: "any", value: 0, "aria-label": "Lowest contour", oninput: draw });
  const find = h("input", { type: "search", placeholder: "Find", "aria-label": "Find a spin system", oninput: filter });
  const heading = h("h2"), plots = experiments.map(({ kind }) => Object.assign(new Plot({ strip: SCALE, labels: true }, `Strip of the ${kind}`), { hasPeaks: true }));
  let chosen, shown;

  const cell = ({ shifts, errors, probabilities }, k) => h(probabilities[k] < SURE ? "td.hint" : "td",
    { title: shifts[k] != null && `± ${errors[k]} ppm, probability ${probabilities[k]?.toFixed(2)}` }, shifts[k]?.toFixed(k ? 2 : 3));
  const rows = systems.map((system, number) => h("tr", { onclick: () => choose(number) },
    h("td", {}, h("button.quiet", { type: "button", tabindex: -1, "aria-label": `Show ${system.name}` }, system.name)),
    atoms.map((_, k) => cell(system, k)),
    h("td", {}, [system.kind !== "backbone" && system.kind, system.overlaps && `overlaps ${system.overlaps}`].filter(Boolean).join(", "))));

  function choose(number) {
    rows[chosen]?.classList.remove("selected");
    rows[(chosen = number)].classList.add("selected");
    rows[number].scrollIntoView({ block: "nearest" });
    return queue(async () => {
      if (chosen !== number) return;
      const values = new Float32Array(await (await request("GET", `/jobs/${job.id}/systems/${number}`, { signal })).arrayBuffer());
      let end = 0;
      shown = systems[number];
      shown.strips.forEach(({ axes: [{ size: width }, { size: height }] }, k) => {
        plots[k].plane = { values: values.subarray(end, (end += width * height)), width, height };
      });
      draw();
    })();
  }

  function draw() {
    if (!shown) return;
    const shift = (atom) => shown.shifts[atoms.indexOf(atom)];
    show(heading, `${shown.name}: ¹H ${shift("H").toFixed(3)}, ¹⁵N ${shift("N").toFixed(2)} ppm`);
    shown.strips.forEach(({ axes: [x, carbon], level: usual }, k) => {
      const { scene } = plots[k], across = pointAt(x, shift("H"));
      const folded = (ppm) => ((pointAt(carbon, ppm) % carbon.size) + carbon.size) % carbon.size;
      Object.assign(scene, {
        axes: [x, carbon], view: [[0, x.size - 1], [0, carbon.size - 1]], cursor: [across, -1e6],
        level: Math.exp(level.value) * usual,
        marks: experiments[k].atoms.filter((atom) => shift(atom) != null).map((name) => ({ place: [across, folded(shift(name))], peak: { name } })),
      });
      plots[k].draw();
    });
  }

  function filter() {
    const words = find.value.trim().toLowerCase();
    rows.forEach((row, k) => (row.hidden = !`${systems[k].name} ${row.lastChild.textContent}`.toLowerCase().includes(words)));
    const first = rows.findIndex(({ hidden }) => !hidden);
    if (first >= 0) choose(first);
  }

  function onkeydown(event) {
    const way = { ArrowDown: 1, ArrowUp: -1 }[event.key], listed = [...rows.keys()].filter((k) => !rows[k].hidden);
    if (way && listed.length) event.preventDefault(), choose(listed.at((listed.indexOf(chosen) + way) % listed.length));
  }

  const strips = h("div.strips", {}, experiments.map(({ kind, name }, k) => h("figure", {}, h("figcaption", { title: name }, kind), plots[k].canvas)));
  const observer = new ResizeObserver(draw);
  observer.observe(strips);
  signal.addEventListener("abort", () => observer.disconnect());
  await choose(0);
  return [card(null, job.result.headline.map((text) => h("p", {}, prose(text)))),
    h("div.viewer.systems", {},
      h("section.card.stage", {}, h("div.toolbar", {}, heading, h("div.slider", {}, h("span", {}, "Level"), level)), element, strips),
      h("aside", {}, h("section.card.grows", { onkeydown }, h("div.tools", {}, h("h2", {}, `${systems.length} spin systems`), find),
        h("div.peaks", { tabindex: 0, role: "group", "aria-label": "Spin systems" },
          h("table", {}, h("thead", {}, h("tr", {}, ["Name", ...atoms, ""].map((text) => h("th", {}, text)))), h("tbody", {}, rows))),
        h("small", {}, "Shifts are in ppm. A grey one is less than 90% sure; point at it for its error."))))];
}
