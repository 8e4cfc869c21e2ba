// The planes of one job's spectrum, fetched as they are needed.
//
// A `cut` says which: {dimensions, point, member, span, preview}. Without a point, the other dimensions
// are projected. `member` is the plane of a series, `span` a range of points of the first dimension,
// and `preview` the flags of another run. The rows of 1D spectra make one plane.

import { request } from "./api.js";

const KEPT = 2 ** 24; // values

export const referenced = (axes, offsets) =>
  axes.map((axis, d) => ({ ...axis, first_ppm: axis.first_ppm + (offsets[d] ?? 0) }));

/** Low enough for the cross peaks beside a diagonal, but above the noise. */
export function usualLevel({ tallest, noise }, heights) {
  const height = (rank) => Math.abs(heights[Math.floor(rank * heights.length)] ?? tallest);
  return Math.min(Math.max(6 * noise, Math.min(height(0.05) / 30, height(0.5) / 2)), tallest / 2) || 1;
}

export class Source {
  constructor(job, signal, of = "spectrum") {
    Object.assign(this, { job, signal, of, kept: new Map() });
  }

  /** {values, width, height, start}, and the same object for as long as it is remembered. */
  plane({ dimensions, point, member, span, preview }) {
    const { axes, series } = this.job.result, swapped = dimensions[0] > dimensions[1];
    const [across, down = { name: "y", size: series?.planes ?? 1 }] = (swapped ? [...dimensions].reverse() : dimensions).map((d) => axes[d]);
    const [start, stop] = span && !swapped ? span : [0, across.size];
    const fixed = axes.map(({ name }, d) => (!point || dimensions.includes(d) ? "" : `&${name}=${Math.round(point[d])}`));
    const query = `of=${this.of}&plane=${across.name}${down.name}${fixed.join("")}&start=${start}&stop=${stop}${member == null ? "" : `&n=${member}`}`;
    const more = preview ? `&preview=${encodeURIComponent(preview)}` : "", key = `${swapped}${query}${more}`, size = (stop - start) * down.size;
    const plane = this.kept.get(key)?.plane ?? request("GET", `/jobs/${this.job.id}/plane?${query}${more}`, { signal: this.signal })
      .then(async (response) => {
        const found = { values: new Float32Array(await response.arrayBuffer()), width: stop - start, height: down.size, start };
        return swapped ? transposed(found) : found;
      });
    plane.catch(() => this.kept.delete(key));
    this.kept.delete(key);
    let total = size;
    for (const [other, own] of [...this.kept].reverse()) if ((total += own.size) > KEPT) this.kept.delete(other);
    this.kept.set(key, { plane, size });
    return plane;
  }
}

function transposed({ values, width, height }) {
  const turned = new Float32Array(values.length);
  for (let y = 0; y < height; y++) for (let x = 0; x < width; x++) turned[x * height + y] = values[y * width + x];
  return { values: turned, width: height, height: width };
}
