import { el, json, link, sync } from "./dom.js";
import { msteams } from "./msteams.js";
import { Pane } from "./pane.js";
import { slack } from "./slack.js";

const panes = [new Pane("slack", slack), new Pane("msteams", msteams)];
const picker = document.querySelector("#person");
const ask = document.querySelector("#ask");
const callbacks = document.querySelector("[data-callbacks] ol");
const offline = document.querySelector("#offline");
let state;

function callback({ id, json: body }) {
  const summary = el("summary", el("strong", String(body?.type ?? id)), el("span.verified", "Signature verified"));
  return el("li", el("details", { open: true }, summary, json(body)));
}

function draw() {
  const option = ({ email, name, title }) => new Option(title ? `${name} · ${title}` : name, email);
  sync(picker, state.people.map((person, n) => ({ key: `${n} ${person.email}`, draw: () => option(person) })));
  for (const pane of panes) pane.update(state, picker.selectedIndex); // by position: two people may share an address

  const arrived = sync(callbacks, state.callbacks.toReversed().map((each) => ({ key: each.key, draw: () => callback(each) })));
  if (arrived.length) {
    callbacks.querySelectorAll("details").forEach((each, index) => (each.open = index === 0));
    callbacks.scrollTop = 0;
  }

  const links = Object.entries(state.links)
    .map(([label, url]) => [label, url.replace("{person}", encodeURIComponent(picker.value))])
    .map(([label, url]) => ({ key: `${label} ${url}`, draw: () => link(label, url) }));
  sync(document.querySelector("#links"), links);

  const command = ask.querySelector("pre");
  ask.hidden = !state.hint;
  if (command.textContent !== state.hint) command.textContent = state.hint;
}

picker.onchange = draw;
ask.querySelector("button").onclick = async ({ target }) => {
  getSelection().selectAllChildren(ask.querySelector("pre")); // ready for Ctrl+C if the clipboard is refused
  await navigator.clipboard.writeText(state.hint);
  target.textContent = "Copied";
  setTimeout(() => (target.textContent = "Copy"), 1500);
};

for (;;) {
  try {
    const response = await fetch(`/page/state?seen=${offline.hidden ? (state?.version ?? "") : ""}`);
    state = await response.json();
    offline.hidden = true;
  } catch {
    offline.hidden = false;
    await new Promise((resolve) => setTimeout(resolve, 1000));
    continue;
  }
  draw();
}
