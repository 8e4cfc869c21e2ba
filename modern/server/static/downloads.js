// Downloads. A browser does not tell the page when a link fails, so the page fetches the file itself.

import { API, request } from "./api.js";
import { h, notice, sentence } from "./dom.js";

const LARGEST = 2 ** 28; // bytes that are held in memory. Of a larger file, the answer is only checked.

/** With `json`, the file is made to that order. */
export async function save(path, json) {
  const response = await request(json ? "POST" : "GET", path, { json });
  const [, encoded, plain] = response.headers.get("content-disposition").match(/filename(?:\*=utf-8''(.*)|="(.*)")/);
  const large = !json && response.headers.get("content-length") > LARGEST;
  const href = large ? (await response.body.cancel(), API + path) : URL.createObjectURL(await response.blob());
  h("a", { href, download: plain ?? decodeURIComponent(encoded) }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

/** A link to a file of the API. `first` is awaited before it is fetched. */
export function downloadLink(text, path, attributes, first = () => {}) {
  const onclick = async (event) => {
    event.preventDefault();
    try {
      await first();
      await save(path);
    } catch (error) {
      notice(h("p.error", { role: "alert" }, `${path.split("/").pop()} was not downloaded. ${sentence(error.message)}`));
    }
  };
  return h("a", { href: API + path, download: "", onclick, ...attributes }, text);
}
