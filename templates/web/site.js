// Local times, and pages that refresh themselves. Everything else works without this file.

const EVERY = 5000;
const day = { day: "numeric", month: "short", hour: "numeric", minute: "2-digit", timeZoneName: "short" };
const relative = new Intl.RelativeTimeFormat("en");

function showTimes() {
  for (const time of document.querySelectorAll("time")) {
    const at = new Date(time.dateTime), { style } = time.dataset;
    const year = at.getFullYear() === new Date().getFullYear() ? undefined : "numeric";
    const exact = at.toLocaleString(undefined, { ...day, year, second: style === "seconds" ? "2-digit" : undefined });
    const text = style === "relative" ? fromNow((at - Date.now()) / 60000) : exact;
    if (time.textContent !== text) time.textContent = text;
    time.title = style === "relative" ? exact : time.dateTime;
  }
}

function fromNow(minutes) {
  const size = Math.abs(minutes);
  if (size < 1) return minutes > 5 / 60 ? "in under a minute" : "just now";
  const [unit, length] = size < 59.5 ? ["minute", 1] : size < 2160 ? ["hour", 60] : ["day", 1440];
  return relative.format(Math.round(minutes / length), unit);
}

// Each block's HTML as the server sent it, before times were rewritten or forms were opened.
const sent = new WeakMap();

function remember(page) {
  for (const block of page.querySelectorAll("[data-list] > *, .state")) sent.set(block, block.outerHTML);
  return page;
}

async function load(url) {
  const answer = await fetch(url, { headers: { "Sayso-Refresh": "1" }, signal: AbortSignal.timeout(15000) });
  if (!answer.ok) throw answer;
  return remember(new DOMParser().parseFromString(await answer.text(), "text/html"));
}

function inUse(block) {
  return (
    block.dataset.outdated ||
    block.contains(document.activeElement) ||
    block.querySelector("details[open]") ||
    [...block.querySelectorAll("textarea")].some((note) => note.value !== note.defaultValue || (note.name === "note" && note.value))
  );
}

// Blocks never change order, so none is ever moved, which would drop its focus. Gives those that had to be left.
function merge(list, fresh) {
  const shown = new Map([...list.children].map((block) => [block.id, block]));
  const held = [];
  let previous = null;
  for (const next of [...fresh.children]) {
    let block = shown.get(next.id);
    shown.delete(next.id);
    if (!block) previous ? previous.after((block = next)) : list.prepend((block = next));
    else if (inUse(block)) held.push([block, next]);
    else if (block.dataset.held || sent.get(block) !== sent.get(next)) block.replaceWith((block = next));
    previous = block;
  }
  for (const block of shown.values()) inUse(block) ? held.push([block, null]) : block.remove();
  return held;
}

// A block in use keeps its forms, but must still say how things stand, and stop offering what cannot be done.
async function correct(block, next) {
  const state = block.querySelector(".state");
  if (!state) return;
  next ??= await load(block.dataset.url).catch((failure) => {
    if (failure.status !== 404) throw failure;
  });
  const fresh = next?.querySelector(".state");
  if (fresh && sent.get(state) !== sent.get(fresh)) {
    block.dataset.held = "changed";
    sent.set(state, sent.get(fresh));
    state.className = fresh.className;
    state.replaceChildren(...fresh.childNodes);
  }
  for (const form of block.querySelectorAll("form")) {
    const current = next?.querySelector(`#${form.id}`);
    form.querySelector("button").disabled = !current;
    form.parentElement.classList.toggle("over", !current);
  }
}

async function refresh(url) {
  let trouble = null;
  try {
    const page = await load(url);
    // Someone else has signed in from another tab. This page's forms are not theirs.
    if (page.querySelector(".me span").textContent !== document.querySelector(".me span").textContent) throw { status: 401 };
    for (const token of document.getElementsByName("csrf")) token.value = page.querySelector("[name=csrf]").value;
    document.title = page.title;
    // A refresh leaves the payload out, so after an edit its form must not stand under the old one.
    const revision = (root) => root.querySelector("[data-revision]")?.dataset.revision;
    if (revision(page) !== revision(document)) {
      if (!inUse(document.getElementById("decide"))) return location.replace(url);
      document.querySelector("#decide > *").dataset.outdated = "true";
    }
    const held = [...document.querySelectorAll("[data-list]")].flatMap((list) => merge(list, page.getElementById(list.id)));
    showTimes();
    await Promise.all(held.map(([block, next]) => correct(block, next)));
  } catch (failure) {
    trouble = failure.status === 401 ? "signed-out" : "offline";
  }
  for (const message of document.querySelector(".toast").children) message.hidden = message.id !== trouble;
  showTimes();
}

remember(document);
showTimes();

const url = document.querySelector("[data-refresh]")?.dataset.refresh;
if (url) {
  let busy = false;
  const tick = async () => {
    if (busy || document.hidden) return;
    busy = true;
    await refresh(url);
    busy = false;
  };
  setInterval(tick, EVERY);
  document.addEventListener("visibilitychange", tick);
}
