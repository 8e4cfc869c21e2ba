// The page that makes a sampling schedule.

import { post } from "./api.js";
import { card, facts, field, h, percent, select, sentence, show, svg } from "./dom.js";
import { KINDS, number } from "./settings.js";

const MOST_DRAWN = 20000;

export async function schedulePage({ main, signal }) {
  const sizes = [128, "", ""].map((value, k) => number(value, { min: 2, step: 1, required: !k, placeholder: "none" }));
  const density = number(25, { min: 0.01, max: 100, required: true });
  const kind = select(KINDS, "poisson", { onchange: () => (decayField.hidden = kind.value !== "exponential") });
  const decay = number(2, { min: 0, max: 100, required: true });
  const decayField = field("Decay", decay, "The acquisition time over T2; 0 for constant time.");
  const seed = number(0, { min: 0, step: 1, required: true });
  const tries = number(1, { min: 1, max: 10000, step: 1, required: true });
  const format = select([["bruker", "Bruker"], ["varian", "Varian"]]);
  const sequence = select([["", "Can be stopped at any time"], ["sorted", "Sorted"], ["shuffle", "Shuffled"]]);
  const result = h("div");
  decayField.hidden = true;

  // A download must never stand beside a form that says something else.
  let address, asking = new AbortController();
  const oninput = () => (asking.abort(), show(result));
  const onsubmit = async (event) => {
    event?.preventDefault();
    const order = {
      size: sizes.filter((size) => size.value).map((size) => +size.value),
      density: density.value / 100, kind: kind.value, seed: +seed.value, tries: +tries.value,
      decay: decayField.hidden ? null : [+decay.value], format: format.value, ...(sequence.value && { [sequence.value]: true }),
    };
    oninput();
    const { signal: wanted } = (asking = new AbortController());
    show(result, card(null, h("div.uploading", { role: "status" }, h("progress", { "aria-label": "Progress" }), h("span", {}, "Making the schedule"))));
    try {
      const made = await whenFree(() => post("/schedules", order, wanted));
      URL.revokeObjectURL(address);
      // Typed as text, the file would be saved as nuslist.txt.
      address = URL.createObjectURL(new Blob([made.text], { type: "application/octet-stream" }));
      show(result, outcome(made, address, order.format === "bruker" ? "nuslist" : "sampling.sch"));
    } catch (error) {
      if (!wanted.aborted) show(result, h("p.error", { role: "alert" }, sentence(error.message)));
    }
  };
  signal.addEventListener("abort", () => (asking.abort(), URL.revokeObjectURL(address)));
  show(main, h("h1", {}, "Make a sampling schedule"), h("div.columns", {},
    h("form.card", { onsubmit, oninput },
      h("div.pair", {}, sizes.map((size, k) => field(`Grid in ${"yza"[k]}`, size))),
      h("p.hint", {}, "In complex points, for each indirect dimension. On a Bruker, y belongs to acqu2s, and NusTD is twice this."),
      h("div.pair", {}, field("Sample (%)", density), field("Kind", kind)), decayField,
      h("div.pair", {}, field("Seed", seed), field("Best of", tries), field("Format", format)),
      field("Order", sequence),
      h("button.primary", {}, "Make the schedule")),
    result));
  await onsubmit();
}

/** The server makes only a few schedules at once, and finishes even those that nobody waits for. */
const whenFree = (ask) => ask().catch((error) => (error.status === 429 ? whenFree(ask) : Promise.reject(error)));

function outcome({ text, rating, warnings }, address, name) {
  const share = rating.count / rating.grid.reduce((a, b) => a * b);
  const points = text.trim().split("\n").map((line) => line.trim().split(/\s+/).map(Number));
  return card("Your schedule", warnings.map((warning) => h("p.warning", {}, sentence(warning))),
    picture(points, rating.grid),
    facts([
      ["Increments", `${rating.count} of ${rating.grid.join(" × ")} (${percent(share)})`],
      ["Largest sidelobe", `${percent(rating.largest_sidelobe)}; random points give about ${percent(rating.random_sidelobe, 0)}`],
      ["Longest gap", rating.longest_gap.join(", ")],
    ]),
    h("a.button.primary", { href: address, download: name }, `Download ${name}`));
}

/** Sticks for one dimension; for more, dots on the first two. */
function picture(points, [across, down]) {
  const width = 480, height = down ? 300 : 60;
  const x = (point) => 30 + ((point[0] + 0.5) / across) * width;
  const marks = points.slice(0, MOST_DRAWN).map((point) => down
    ? `M${x(point)} ${4 + height - ((point[1] + 0.5) / down) * height}h0.01` : `M${x(point)} 12v${height - 16}`);
  const pitch = Math.min(width / across, down ? height / down : 3);
  const label = (left, top, anchor, words) => svg("text", { x: left, y: top, "text-anchor": anchor }, String(words));
  return svg("svg", { class: "chart", viewBox: `0 0 ${width + 36} ${height + 26}`, role: "img", "aria-label": "The sampled increments" },
    svg("rect", { class: "frame", x: 30, y: 4, width, height }),
    svg("path", { class: "marks", d: marks.join(""), "stroke-width": Math.min(8, Math.max(1, 0.8 * pitch)) }),
    label(30, height + 20, "start", 0), label(30 + width / 2, height + 20, "middle", "increment of y"),
    label(30 + width, height + 20, "end", across - 1),
    down && [label(25, 14, "end", down - 1), label(25, height / 2 + 8, "end", "z"), label(25, height + 4, "end", 0)]);
}
