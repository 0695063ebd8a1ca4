// Strings become text nodes, so nothing that the app sends is ever parsed as HTML.
export function el(spec, ...parts) {
  const [tag, ...classes] = spec.split(".").filter(Boolean);
  const node = document.createElement(tag);
  node.classList.add(...classes);
  for (const part of parts.flat(Infinity)) {
    if (part instanceof Node || typeof part === "string") node.append(part);
    else if (part) Object.assign(node, part);
  }
  return node;
}

export const button = (classes, label, onclick) => el(`button.${classes}`, { type: "button", onclick }, label);

// Only http(s) leads anywhere. Any other address is still drawn as a link, so that an injected one shows.
export function link(label, url, classes = "link") {
  if (!/^https?:\/\//i.test(url)) return el(`span.${classes}`, { title: url }, label);
  return el(`a.${classes}`, { href: url, title: url, target: "_blank", rel: "noopener noreferrer" }, label);
}

// Applies inline markup. A rule is a pattern and a function of its groups; the earliest match wins.
export function markup(source, rules, plain = (text) => text) {
  const parts = [];
  while (source) {
    const hits = rules.map(([pattern, draw]) => [pattern.exec(source), draw]).filter(([match]) => match);
    if (!hits.length) break;
    const [match, draw] = hits.reduce((best, hit) => (hit[0].index < best[0].index ? hit : best));
    parts.push(plain(source.slice(0, match.index)), draw(...match.slice(1)));
    source = source.slice(match.index + match[0].length);
  }
  return [...parts, plain(source)];
}

export const clock = (date) => date.toLocaleTimeString([], { hour: "numeric", minute: "2-digit" });

export function json(value) {
  const rules = [
    [/("(?:[^"\\]|\\.)*")(:?)/, (text, colon) => [el(colon ? "span.key" : "span.string", text), colon]],
  ];
  const lines = JSON.stringify(value, null, 2).split("\n");
  return el("pre.json", { tabIndex: 0 }, lines.map((line) => [markup(line, rules), "\n"]));
}

// Makes `parent` show `items`, redrawing only those whose revision moved, so that focus and scrolling survive.
// Returns the nodes that it drew.
export function sync(parent, items) {
  const old = new Map([...parent.children].map((node) => [node.dataset.key, node]));
  const focused = [...parent.children].find((node) => node.contains(document.activeElement));
  const drawn = [];
  const nodes = items.map(({ key, revision = 0, draw }) => {
    if (old.get(key)?.dataset.revision === String(revision)) return old.get(key);
    const node = draw();
    Object.assign(node.dataset, { key, revision });
    drawn.push(node);
    return node;
  });
  for (const node of old.values()) if (!nodes.includes(node)) node.remove();
  nodes.forEach((node, index) => {
    if (parent.children[index] !== node) parent.insertBefore(node, parent.children[index] ?? null);
  });
  if (focused && !focused.isConnected) {
    nodes.find((node) => node.dataset.key === focused.dataset.key)?.focus({ preventScroll: true });
  }
  return drawn;
}
