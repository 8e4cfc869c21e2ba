// Logging in, and the account page: tokens and the password.

import { API, get, post, request } from "./api.js";
import { button, card, errorBox, field, h, show, table, when } from "./dom.js";

const password = (autocomplete) => h("input", { type: "password", required: true, autocomplete });

export function loginPage({ main, reload }) {
  const { element, guard } = errorBox();
  const name = h("input", { required: true, autocomplete: "username", autocapitalize: "none" });
  const secret = password("current-password");
  const onsubmit = guard(async () => {
    await post("/session", { name: name.value, password: secret.value });
    reload();
  });
  show(main, h("form.card.narrow", { onsubmit }, h("h1", {}, "Log in"),
    field("Name", name), field("Password", secret), element, h("button.primary", {}, "Log in"),
    h("p.hint", {}, "Your facility's administrator makes accounts and resets passwords.")));
  name.focus();
}

export async function accountPage({ main, session, reload }) {
  const { element, guard } = errorBox();
  const logOut = guard(async () => {
    await request("DELETE", "/session");
    location.hash = "#/";
    reload();
  });
  const tokens = await tokenCard();
  show(main, h("div.title", {}, h("h1", {}, session.user), button("Log out", logOut)), element,
    h("div.columns", {}, tokens.element, passwordCard(tokens.refresh)));
}

async function tokenCard() {
  const { element, guard } = errorBox();
  const list = h("div"), fresh = h("div"), label = h("input", { maxlength: 200 });
  async function refresh() {
    const rows = (await get("/tokens")).map((token) => [
      token.label || "(no label)",
      when(token.created),
      button("Revoke", guard(async () => {
        await request("DELETE", `/tokens/${token.id}`);
        await refresh();
      }), "quiet"),
    ]);
    show(fresh);
    show(list, rows.length > 0 && table(["Label", "Made", ""], rows));
  }
  const onsubmit = guard(async () => {
    const token = await post("/tokens", { label: label.value });
    await refresh();
    show(fresh, h("p", {}, "Copy it now. It is not shown again."), h("pre.secret", {}, token.secret));
  });
  await refresh();
  const about = h("p.hint", {}, "A token lets a script do all that you can, through the ",
    h("a", { href: `${API}/openapi.json` }, "HTTP API"), ".");
  const form = h("form", { onsubmit }, field("Label", label), h("button", {}, "Make a token"));
  return { refresh, element: card("Tokens", about, list, form, element, fresh) };
}

function passwordCard(onChange) {
  const { element, guard } = errorBox();
  const old = password("current-password"), status = h("p", { role: "status" });
  const [fresh, again] = [password("new-password"), password("new-password")];
  const onsubmit = guard(async (event) => {
    show(status);
    if (fresh.value !== again.value) throw new Error("The two new passwords differ.");
    await request("PUT", "/password", { json: { old: old.value, new: fresh.value } });
    event.target.reset();
    show(status, "The password is changed.");
    await onChange();
  });
  return card("Password", h("form", { onsubmit }, field("Old password", old),
    field("New password", fresh, "At least 10 characters. A change revokes your tokens."),
    field("Once more", again), element, h("button", {}, "Change the password"), status));
}
