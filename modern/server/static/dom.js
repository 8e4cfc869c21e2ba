// Building the page. Strings only ever become text nodes, so a name or title cannot become markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value === true) element.setAttribute(name, "");
    else if (value !== false && value != null) element.setAttribute(name, value);
  }
  return show(element, children);
}

/** An element such as h("p.note", {title}, "text"). */
export function h(selector, attributes, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  if (classes.length) element.className = classes.join(" ");
  return fill(element, attributes, children);
}

export function svg(tag, attributes, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** Replace an element's children. Nested lists are flattened, and false or empty ones left out. */
export function show(element, ...children) {
  element.replaceChildren(...children.flat(9).filter((child) => child || child === 0));
  return element;
}

export function button(text, onclick, kind = "") {
  return h(`button${kind && `.${kind}`}`, { type: "button", onclick }, text);
}

export function field(label, control, hint) {
  const id = `field-${(field.count = (field.count ?? 0) + 1)}`;
  control.id = id;
  if (hint) control.setAttribute("aria-describedby", `${id}-hint`);
  return h("div.field", {}, h("label", { for: id }, label), control,
    hint && h("small", { id: `${id}-hint` }, hint));
}

/** A label with the flag that its control stands for, since messages name that. */
export const flagged = (text, flag) => [`${text} `, h("code.hint", {}, `--${flag}`)];

export function select(options, chosen, attributes) {
  return h("select", attributes,
    options.map(([value, text]) => h("option", { value, selected: value === chosen }, text)));
}

export function toggle(text, checked, set) {
  return h("label.check", {}, h("input", { type: "checkbox", checked, onchange: ({ target }) => set(target.checked) }), text);
}

/** [name, content] pairs, of which one is shown. `open(name)` chooses it. */
export function tabs(pages) {
  const panels = pages.map(([name, content]) => h("div", { role: "tabpanel", "aria-label": name }, content));
  const open = (wanted) => pages.forEach(([name], k) => {
    panels[k].hidden = name !== wanted;
    heads[k].setAttribute("aria-selected", name === wanted);
    heads[k].tabIndex = name === wanted ? 0 : -1;
  });
  const heads = pages.map(([name], k) => h("button", {
    type: "button", role: "tab", onclick: () => open(name),
    onkeydown: ({ key }) => {
      const next = heads.at((k + ({ ArrowLeft: -1, ArrowRight: 1 }[key] ?? 0)) % heads.length);
      if (next !== heads[k]) next.focus(), next.click();
    },
  }, name));
  open(pages[0][0]);
  return { open, element: h("section.card", {}, h("div.tabs", { role: "tablist" }, heads), panels) };
}

export function card(title, ...children) {
  return h("section.card", {}, title && h("h2", {}, title), children);
}

export function facts(rows) {
  return h("dl", {}, rows.map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]));
}

export function table(heading, rows) {
  return h("div.scroll", {}, h("table", {},
    h("thead", {}, h("tr", {}, heading.map((text) => h("th", {}, text)))),
    h("tbody", {}, rows.map((cells) => h("tr", {}, cells.map((cell) => h("td", {}, cell)))))));
}

/**
 * A place for errors. `guard(work)` gives a handler that reports there, and that ignores a second
 * click while it runs. With `queue(work)`, the second waits for its turn.
 */
export function errorBox() {
  const element = h("p.error", { role: "alert" });
  let last = Promise.resolve(), waiting = 0;
  const queue = (work) => (event) => {
    event?.preventDefault?.();
    const run = async () => {
      try {
        return await work(event);
      } catch (error) {
        if (error.name !== "AbortError") show(element, prose(sentence(error.message)));
      } finally {
        waiting--;
      }
    };
    return (last = waiting++ ? last.then(run) : (show(element), run()));
  };
  const guard = (work) => (event) => (waiting ? event?.preventDefault?.() : queue(work)(event));
  return { element, guard, queue };
}

/** A line above every page, which stays until it is dismissed. */
export function notice(...content) {
  const row = h("div.notice", {}, content, button("Dismiss", () => row.remove(), "quiet"));
  document.querySelector("#notices").append(row);
  row.scrollIntoView({ block: "nearest" });
  return row;
}

/** Messages that begin with a file's name keep its case. */
export function sentence(text) {
  return /^[a-z]+ [^:]*$/.test(text.slice(0, 24)) ? text[0].toUpperCase() + text.slice(1) : text;
}

/** A message whose flags and `quoted` words are set as code, and never broken across lines. */
export function prose(text) {
  return text.split(/(`[^`]{1,40}`|(?<!\S)--[a-z][\w-]{0,20}(?: [xyza]\b(?:=\S{0,20}\w)?)?)/)
    .map((part, k) => (k % 2 ? h("code", {}, part.replaceAll("`", "")) : part));
}

/** A command line, which is not broken after the dashes of a flag. */
export const command = (text) => h("pre", {}, text.split(/( )/).map((word) => (word === " " ? word : h("span", {}, word))));

export function bytes(count) {
  const power = Math.min(4, Math.max(0, Math.floor(Math.log10(count / 0.9995 || 1) / 3)));
  return `${+(count / 1000 ** power).toPrecision(3)} ${["bytes", "kB", "MB", "GB", "TB"][power]}`;
}

export const percent = (share, digits = 1) => `${(100 * share).toFixed(digits)}%`;
export const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
export const when = (time) =>
  new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });

/** 15N as ¹⁵N; with its letter if another of `axes` has the same nucleus. */
export function nucleus(axis, axes = []) {
  const raised = (digits) => [...digits].map((digit) => "⁰¹²³⁴⁵⁶⁷⁸⁹"[digit]).join("");
  const name = axis.label.replace(/^\d+(?=[A-Z])/, raised) || axis.name;
  return axis.label && axes.some((other) => other !== axis && other.label === axis.label) ? `${name} ${axis.name}` : name;
}
