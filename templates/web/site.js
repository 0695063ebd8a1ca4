// Local times, and pages that refresh themselves. Everything else works without this file.

const REFRESH_EVERY = 5000; // milliseconds
const dateFormat = { day: "numeric", month: "short", hour: "numeric", minute: "2-digit", timeZoneName: "short" };
const relativeFormat = new Intl.RelativeTimeFormat("en");

// A form's date and time are drawn in the zone that this cookie names.
document.cookie = `sayso_zone=${Intl.DateTimeFormat().resolvedOptions().timeZone}; path=/; samesite=strict`;

// Rewrite every <time> in the reader's own zone, or as a distance from now.
function showTimes() {
  for (const time of document.querySelectorAll("time")) {
    const at = new Date(time.dateTime);
    const { style } = time.dataset;
    const year = at.getFullYear() === new Date().getFullYear() ? undefined : "numeric";
    const second = style === "seconds" ? "2-digit" : undefined;
    const exact = at.toLocaleString(undefined, { ...dateFormat, year, second });
    const text = style === "relative" ? fromNow((at - Date.now()) / 60000) : exact;
    if (time.textContent !== text) time.textContent = text;
    time.title = style === "relative" ? exact : time.dateTime;
  }
}

function fromNow(minutes) {
  const distance = Math.abs(minutes);
  if (distance < 1) return minutes > 5 / 60 ? "in under a minute" : "just now";
  if (distance < 59.5) return relativeFormat.format(Math.round(minutes), "minute");
  if (distance < 36 * 60) return relativeFormat.format(Math.round(minutes / 60), "hour");
  return relativeFormat.format(Math.round(minutes / (24 * 60)), "day");
}

// A list is an element with `data-list`. Its children are blocks, which a refresh matches by id.
// Each block's HTML as the server sent it, before times were rewritten or forms were opened.
const sent = new WeakMap();

function remember(page) {
  for (const block of page.querySelectorAll("[data-list] > *, .state")) sent.set(block, block.outerHTML);
  return page;
}

// An approval's page leaves its payload out, unless it is asked for `whole`.
async function load(url, { whole = false } = {}) {
  const answer = await fetch(url, { headers: whole ? {} : { "Sayso-Refresh": "1" }, signal: AbortSignal.timeout(15000) });
  if (!answer.ok) throw answer;
  return remember(new DOMParser().parseFromString(await answer.text(), "text/html"));
}

// True if a refresh must leave the block in place, as replacing it could lose the reader's focus or typing.
function inUse(block) {
  return (
    block.contains(document.activeElement) ||
    block.querySelector("details[open], [data-entered]") ||
    [...block.querySelectorAll("textarea")].some(hasTyping)
  );
}

function hasTyping(textarea) {
  return textarea.value !== textarea.defaultValue || (textarea.name === "note" && textarea.value !== "");
}

// Bring a list into line with its fresh copy. Return the blocks that were in use, each with its fresh copy or null.
// Blocks never change order, so none is ever moved, which would drop its focus.
function merge(list, fresh) {
  const shown = new Map([...list.children].map((block) => [block.id, block]));
  const held = [];
  let previous = null;
  for (const next of [...fresh.children]) {
    let block = shown.get(next.id);
    shown.delete(next.id);
    if (!block) {
      if (previous) previous.after(next);
      else list.prepend(next);
      block = next;
    } else if (inUse(block)) {
      held.push([block, next]);
    } else if (block.dataset.held || sent.get(block) !== sent.get(next)) {
      block.replaceWith(next);
      block = next;
    }
    previous = block;
  }
  for (const block of shown.values()) {
    if (inUse(block)) held.push([block, null]);
    else block.remove();
  }
  return held;
}

// Update a block that is in use. It keeps its forms, but says how things stand, and stops offering what cannot be done.
async function correct(block, next) {
  const state = block.querySelector(".state");
  if (!state) return;
  // A block that has left its list is read from the approval's own page.
  next ??= await load(block.dataset.url).catch((failure) => {
    if (failure.status !== 404) throw failure;
  });
  const card = block.closest("article");
  if (next && revisionOf(next) !== card.dataset.revision) await showEdit(card);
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

// Show someone else's edit around a form that is in use. The form keeps its old revision, so that a click which was
// already on its way approves nothing: the server sends the form back once more.
async function showEdit(card) {
  const fresh = (await load(card.dataset.url, { whole: true })).querySelector("article");
  card.querySelector(".request").replaceWith(fresh.querySelector(".request"));
  card.querySelector(".revealed")?.remove();
  card.dataset.revision = fresh.dataset.revision;
  for (const control of card.querySelectorAll(".control")) {
    const current = fresh.querySelector(`#${control.closest("form").id} [data-slot="${control.dataset.slot}"]`);
    // A control's name changes with the value that it is filled with.
    const hasNewValue = current && current.dataset.name !== control.dataset.name;
    if (hasNewValue && !control.hasAttribute("data-entered")) control.replaceWith(current);
  }
  for (const notice of card.querySelectorAll(".changed")) {
    notice.hidden = false;
    notice.textContent = notice.dataset.words;
  }
}

function signedInAs(page) {
  return page.querySelector(".me span").textContent;
}

// The revision of an approval's own page, or of a block in or around its card.
function revisionOf(part) {
  return (part.closest?.("article") ?? part.querySelector("article")).dataset.revision;
}

async function refresh(url) {
  let trouble = null;
  try {
    const page = await load(url);
    // Someone else has signed in from another tab. This page's forms are not theirs.
    if (signedInAs(page) !== signedInAs(document)) throw { status: 401 };
    for (const token of document.getElementsByName("csrf")) token.value = page.querySelector("[name=csrf]").value;
    document.title = page.title;
    // A refresh leaves the payload out, so after an edit the new form must not stand under the old payload.
    const decide = document.querySelector("#decide > *");
    if (decide && !inUse(decide) && revisionOf(page) !== revisionOf(decide)) return location.replace(url);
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
document.addEventListener("input", ({ target }) => target.closest(".control")?.setAttribute("data-entered", ""));

const url = document.querySelector("[data-refresh]")?.dataset.refresh;
if (url) {
  let busy = false;
  const tick = async () => {
    if (busy || document.hidden) return;
    busy = true;
    await refresh(url);
    busy = false;
  };
  setInterval(tick, REFRESH_EVERY);
  document.addEventListener("visibilitychange", tick);
}
