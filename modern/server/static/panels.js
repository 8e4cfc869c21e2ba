// What stands beside the contours: the quality figure, the scores and the peak correlation.

import { button, facts, h, percent, show, svg } from "./dom.js";
import { ticks } from "./plot.js";

export const shift = (axis, ppm) => ppm.toFixed(Math.abs(axis.step_ppm) < 0.02 ? 3 : 2);

/** A power of ten in which heights are easy to read. */
export function heightUnit(tallest) {
  const power = tallest >= 10 && tallest < 1e5 ? 0 : Math.floor(Math.log10(tallest || 100)) - 2;
  const raised = [...String(power)].map((c) => (c === "-" ? "⁻" : "⁰¹²³⁴⁵⁶⁷⁸⁹"[c])).join("");
  return { size: 10 ** power, name: power ? `10${raised}` : "" };
}

export function qualityPanel({ quality, description, warnings }) {
  const full = description && description.sampled === description.grid.reduce((a, b) => a * b);
  if (quality == null || full) {
    return h("p.hint", {}, full ? "Fully sampled: nothing was reconstructed." : "This method gives no estimate of its error.");
  }
  return h("div.quality", {}, h(warnings.length ? "strong.doubtful" : "strong", {}, percent(quality)),
    h("span", {}, "estimated error", h("small", {}, "of the signal, over the peaks")));
}

/** The paragraph for a paper, with its references. */
export function methodsText(text) {
  const body = h("div.methods", {}, text?.split("\n").filter(Boolean).map((line) => h("p", {}, line)));
  const copy = button("Copy", () => (getSelection().selectAllChildren(body), navigator.clipboard?.writeText(text)));
  return text && h("details", {}, h("summary", {}, "Methods paragraph"), body, copy);
}

export function scorePanel(scores) {
  const r2 = (value) => value?.toFixed(4) ?? "undefined";
  return facts([
    ["R², all peaks", `${r2(scores.r2)} (${scores.peaks} peaks)`], ["R², weaker half", r2(scores.weak_r2)],
    ["Slope", scores.slope.toFixed(3)], ["True error", `${percent(scores.error)} of the signal`],
    ["False peaks", String(scores.false_peaks)], ["Missed peaks", String(scores.missed_peaks)],
  ]);
}

/** The heights with and without undersampling. A click on a dot goes to its peak. */
export function correlationPlot({ ppm, reference, result }, onPick) {
  const figure = h("div"), tallest = reference.reduce((a, b) => Math.max(a, b));
  const weak = h("input", { type: "checkbox", onchange: draw });
  function draw() {
    const limit = weak.checked ? [...reference].sort((a, b) => a - b)[reference.length >> 1] : tallest;
    const shown = [...reference.keys()].filter((k) => reference[k] <= limit).slice(0, 5000);
    const heights = shown.map((k) => result[k] / tallest);
    const low = Math.min(0, ...heights), high = 1.06 * Math.max(limit / tallest, ...heights);
    const x = (value) => 48 + (260 * (value - low)) / (high - low), y = (value) => 314 - x(value);
    const text = (attributes, words) => svg("text", { "text-anchor": "middle", ...attributes }, words);
    show(figure, svg("svg", { class: "chart", viewBox: "0 0 318 304", role: "img", "aria-label": "Peak correlation" },
      svg("rect", { class: "frame", x: 48, y: 6, width: 260, height: 260 }),
      svg("path", { class: "diagonal", d: "M48 266L308 6" }),
      ticks(low, high, 6).map(([value, words]) => [text({ x: x(value), y: 281 }, words),
        text({ x: 43, y: y(value) + 4, "text-anchor": "end" }, words)]),
      text({ x: 178, y: 299 }, "height, fully sampled"),
      text({ transform: "translate(11 136) rotate(-90)" }, "height, reconstructed"),
      shown.map((k, i) => svg("circle", { cx: x(reference[k] / tallest), cy: y(heights[i]), r: 3, onclick: () => onPick(ppm[k]) },
        svg("title", {}, `${ppm[k].map((value) => value.toFixed(2)).join(", ")} ppm`)))));
  }
  draw();
  return [figure, h("label.check", {}, weak, "The weaker half only")];
}
