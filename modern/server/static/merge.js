// Joining two sets of edits that both began with the same `base`, such as those of two windows.

export const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);

const keyOf = (peak) => JSON.stringify(peak);
const pick = (old, own, other) => (same(own, old) ? other : own);

/** A function that finds what a peak of `base` has become among the `changed`: it has kept its place, its name, or its row. */
function successors(base, list, changed) {
  const places = new Set(base.map(({ ppm }) => `${ppm}`)), moved = changed.filter(({ ppm }) => !places.has(`${ppm}`));
  const [byPlace, byName] = [new Map(changed.map((peak) => [`${peak.ppm}`, peak])), new Map(moved.map((peak) => [peak.name, peak]))];
  const inRow = (row) => (list.length === base.length && !places.has(`${list[row].ppm}`) ? list[row] : undefined);
  return (peak, row) => byPlace.get(`${peak.ppm}`) ?? (peak.name ? byName.get(peak.name) : undefined) ?? inRow(row);
}

/** Their list, with the peaks that I have renamed, moved, removed or added. */
function mergedPeaks(base, mine, theirs) {
  const [before, kept, there] = [base, mine, theirs].map((list) => new Set(list.map(keyOf)));
  const added = new Set(mine.filter((peak) => !before.has(keyOf(peak))));
  const [inMine, inTheirs, replaced] = [successors(base, mine, [...added]), successors(base, theirs, theirs), new Map()];
  for (const [row, old] of base.entries()) {
    const [own, other] = [inMine(old, row), inTheirs(old, row)];
    if (kept.has(keyOf(old)) || !other) continue;
    if (own) added.delete(own);
    replaced.set(other, !own ? [] : [Object.fromEntries(["name", "ppm", "track"].map((key) => [key, pick(old[key], own[key], other[key])]))]);
  }
  return [...theirs.flatMap((peak) => replaced.get(peak) ?? [peak]), ...[...added].filter((peak) => !there.has(keyOf(peak)))];
}

/** The edits as the server stores them. Where both have changed one thing, mine count. */
export function merged(base, mine, theirs, picked) {
  const found = Object.fromEntries(Object.keys(mine).map((key) => [key, pick(base[key], mine[key], theirs[key])]));
  const bothChanged = (key) => !same(mine[key], base[key]) && !same(theirs[key], base[key]);
  found.offsets = mine.offsets.map((own, d) => pick(base.offsets[d], own, theirs.offsets[d]));
  if (bothChanged("peaks") && !same(mine.peaks, theirs.peaks)) found.peaks = mergedPeaks(...[base, mine, theirs].map(({ peaks }) => peaks ?? picked));
  if (bothChanged("overlays")) {
    const isNew = ({ job }) => [base, mine].every(({ overlays }) => overlays.every((own) => own.job !== job));
    found.overlays = [...mine.overlays, ...theirs.overlays.filter(isNew)].slice(0, 8);
  }
  return found;
}
