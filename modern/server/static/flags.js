// Changing some of a job's flags. A flag of one dimension has a key such as "p0 x".

const FLAG = /--([\w-]+)(?:(?:=|\s+(?!--))((?:'[^']*'|"[^"]*"|\S)+))?/g;
const OF_DIMENSION = ["p0", "p1", "mirror", "mode", "magnitude", "label", "carrier"];
const OF_EXPERIMENT = ["sampling", "skip", "order", "interleaved", "group-delay"];

export const degrees = (angle) => +(180 - ((((180 - angle) % 360) + 360) % 360)).toFixed(3);

/** The values of the flags that the page may change, by their keys, and the `rest` as it was typed. */
export function readFlags(text, { dimensions }) {
  const values = {}, indirect = dimensions.slice(1).map(({ name }) => name);
  const rest = text.replace(FLAG, (whole, flag, typed = "") => {
    const items = typed.replace(/^(['"])(.*)\1$/, "$2").split(",").map((item) => item.trim());
    if (OF_EXPERIMENT.includes(flag)) values[flag] = items.join();
    else if (!OF_DIMENSION.includes(flag)) return whole;
    else if (/^[xyza]\s*(=|$)/.test(items[0])) {
      for (const [name, value = "yes"] of items.map((item) => item.split(/\s*=\s*/))) values[`${flag} ${name}`] = value;
    } else indirect.forEach((name, k) => (values[`${flag} ${name}`] = items[k] ?? items[0]));
    return "";
  });
  return { values, rest: rest.replace(/\s+(?=--)/g, " ").trim() };
}

/** The same flags always give the same text. A value of null is left out. */
export function writeFlags(values, rest = "") {
  const words = Object.keys(values).sort().filter((key) => values[key] != null)
    .map((key) => `--${key}${key.includes(" ") ? "=" : " "}${values[key]}`);
  return [rest, ...words].join(" ").trim();
}

export function withFlags(text, about, changes) {
  const { values, rest } = readFlags(text, about);
  return writeFlags({ ...values, ...changes }, rest);
}

/**
 * The phases of a dimension that keep its peaks as they are when it is mirrored, or moved by half
 * its width. Half a dwell then inverts one side: the one `above` the carrier is kept, or the other.
 */
export function phasesAfter({ p0 = 0, p1 = 0 }, name, mirrored, moved, above) {
  if (mirrored) p0 = -p0 - p1;
  if (moved) p0 += above === mirrored ? p1 / 2 : -p1 / 2;
  return { [`p0 ${name}`]: degrees(p0), [`p1 ${name}`]: p1 };
}

/** Flags that were typed after a job's. A phase that was left as it was follows a new sense. */
export function followingSense(text, { settings, result }) {
  const about = result?.description;
  if (!about) return text;
  const [before, after] = [settings.flags, text].map((flags) => readFlags(flags, about).values), changes = {};
  for (const { name } of about.dimensions.slice(1)) {
    const own = about.recipe[name], phase = after[`p0 ${name}`], sense = after[`mirror ${name}`];
    const mirrored = sense !== undefined && /^(yes|true|1)$/i.test(sense) !== Boolean(own.mirror);
    if (mirrored && phase !== undefined && phase === before[`p0 ${name}`]) Object.assign(changes, phasesAfter(own, name, true));
  }
  return Object.keys(changes).length ? withFlags(text, about, changes) : text;
}
