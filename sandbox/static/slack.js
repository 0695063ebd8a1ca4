// Draws Block Kit. `ui` has the people, and `press(source, label, options)` for buttons.
import { button, clock, el, link, markup } from "./dom.js";
import { field, pickable } from "./fields.js";

const EMOJI = {
  white_check_mark: "✅", x: "❌", no_entry: "⛔", no_entry_sign: "🚫", warning: "⚠️",
  hourglass: "⌛", hourglass_flowing_sand: "⏳", alarm_clock: "⏰", bell: "🔔", lock: "🔒",
};
const emoji = (text) => text.replace(/:(\w+):/g, (code, name) => (Object.hasOwn(EMOJI, name) ? EMOJI[name] : code));
const decode = (text) => text.replaceAll("&lt;", "<").replaceAll("&gt;", ">").replaceAll("&amp;", "&");
const mention = (text) => el("span.mention", text);

function date(seconds, format) {
  const moment = new Date(seconds * 1000);
  const days = Math.round((new Date(moment).setHours(0, 0, 0, 0) - new Date().setHours(0, 0, 0, 0)) / 864e5);
  const relative = new Intl.RelativeTimeFormat([], { numeric: "auto" });
  return format.replace(/\{(\w+)\}/g, (_, name) => {
    if (name === "time") return clock(moment);
    if (name === "time_secs") return moment.toLocaleTimeString();
    if (name === "date_num") return moment.toLocaleDateString("sv");
    if (name === "ago") return relative.format(Math.round((moment - Date.now()) / 6e4), "minute");
    if (name.endsWith("_pretty") && Math.abs(days) <= 1) return relative.format(days, "day");
    const dateStyle = name.includes("short") ? "medium" : name.includes("long") ? "full" : "long";
    return moment.toLocaleDateString([], { dateStyle });
  });
}

function token(target, label, ui) {
  const [kind, seconds, format] = target.split("^");
  if (kind === "!date") return format && /^\d{1,12}$/.test(seconds) ? decode(date(seconds, format)) : label;
  const id = target.slice(1);
  if (target[0] === "@") return mention(`@${ui.people.find((person) => person.slack === id)?.name ?? id}`);
  if (target[0] === "#") return mention(`#${ui.channels[id] ?? id}`);
  if (target[0] === "!") return mention(label ?? `@${kind === "!subteam" ? "group" : id}`);
  return link(decode(label ?? target), decode(target));
}

function mrkdwn(source, ui, verbatim) {
  const inline = (text) => markup(text, rules, (rest) => emoji(decode(rest)));
  const paired = (mark, tag) => [
    new RegExp(`(?<!\\w)${mark}(?=\\S)(.+?)(?<=\\S)${mark}(?!\\w)`),
    (inner) => el(tag, inline(inner)),
  ];
  const rules = [
    [/```\n?([^]+?)```\n?/, (inner) => el("pre", inline(inner))],
    [/^(?:>|&gt;) ?(.*)\n?/m, (inner) => el("blockquote", inline(inner))],
    [/<([^<>|]+)(?:\|([^<>]*))?>/, (target, label) => token(target, label, ui)],
    paired("`", "code"), paired("\\*", "strong"), paired("_", "em"), paired("~", "s"),
  ];
  if (!verbatim) {
    rules.push([/(?<!\w)(@(?:here|channel|everyone))\b/, mention], [/(https?:\/\/\S+)/, (url) => link(decode(url), decode(url))]);
  }
  return inline(source);
}

function text(object, ui) {
  if (!object) return null;
  if (object.type === "mrkdwn") return mrkdwn(object.text, ui, object.verbatim);
  return object.emoji === false ? object.text : emoji(object.text);
}

function rich(node, ui) {
  if (node.type === "user") return token(`@${node.user_id}`, null, ui);
  if (node.type === "usergroup") return mention("@group");
  if (node.type === "link") return link(rich({ ...node, type: "text", text: node.text ?? node.url }, ui), node.url);
  if (node.type === "text") {
    const tags = { bold: "strong", italic: "em", strike: "s", code: "code" };
    return Object.keys(tags).reduce((inner, style) => (node.style?.[style] ? el(tags[style], inner) : inner), node.text);
  }
  const inside = node.elements.map((each) => rich(each, ui));
  if (node.type === "rich_text_list") return el(node.style === "ordered" ? "ol" : "ul", inside.map((item) => el("li", item)));
  return el({ rich_text_quote: "blockquote", rich_text_preformatted: "pre" }[node.type] ?? "div", inside);
}

function action({ text: label, style = "", confirm, url }, ui) {
  const question = confirm && {
    title: confirm.title.text, text: text(confirm.text, ui), yes: confirm.confirm.text, no: confirm.deny.text,
  };
  const node = url ? link(text(label, ui), url, `action.${style}`) : button(`action.${style}`, text(label, ui));
  // Slack tells the app about link buttons too.
  return Object.assign(node, { label: label.text, onclick: () => ui.press(node, label.text, { question }) });
}

function input({ block_id, label, hint, optional, element }, ui, index) {
  const { min_length: least = 0, max_length: most = 3000, initial_date_time: seconds } = element;
  const time = seconds && new Date(seconds * 1000).toISOString().slice(0, 16); // the sandbox's people live in UTC
  return field({
    name: block_id ?? `b${index}`,
    label: [text(label, ui), element.type === "datetimepicker" && el("small", " (UTC)"), optional && el("small", " (optional)")],
    hint: text(hint, ui),
    options: element.type === "multi_users_select" ? pickable(ui.people, "slack") : element.options?.map((o) => ({ label: o.text.text, value: o.value, description: text(o.description, ui) })),
    boxes: { radio_buttons: "radio", checkboxes: "checkbox", multi_users_select: "checkbox", multi_static_select: "checkbox" }[element.type],
    multiline: element.multiline,
    placeholder: element.placeholder?.text,
    type: { datepicker: "date", datetimepicker: "datetime-local" }[element.type] ?? "text",
    value: element.initial_value ?? element.initial_date ?? time ?? element.initial_option?.value ?? element.initial_options?.map((o) => o.value).join(","),
    check(value) {
      if (!value.trim()) return !optional && "Please complete this required field.";
      if (value.length < least) return `Enter at least ${least} characters.`;
      return value.length > most && `Enter at most ${most} characters.`;
    },
  });
}

const BLOCKS = {
  header: (block, ui) => el("h3", text(block.text, ui)),
  divider: () => el("hr"),
  context: (block, ui) => el("div.context", block.elements.map((each) => el("span", text(each, ui)))),
  actions: (block, ui) => el("div.actions", block.elements.map((each) => action(each, ui))),
  rich_text: rich,
  input,
  section: ({ text: words, fields, accessory }, ui) =>
    el(
      "div.section",
      el("div", text(words, ui), fields && el("div.pairs", fields.map((each) => el("div", text(each, ui))))),
      accessory && action(accessory, ui),
    ),
};

const blocks = (list, ui) => el("div.blocks", list.map((block, index) => BLOCKS[block.type](block, ui, index)));

export const slack = {
  name: "Slack",
  channelPrefix: "# ",
  hasHome: true,
  prompt: (where) => `Type /approvals in ${where ?? "your direct message"}`,
  keepsInput: true, // what was typed survives an update of the view
  sentAt: (id) => new Date(id * 1000),
  message(body, ui) {
    if (body.blocks?.length) return blocks(body.blocks, ui);
    return el("div.blocks", el("div", body.mrkdwn === false ? body.text : mrkdwn(body.text, ui, body.parse === "none")));
  },
  dialog(view, ui) {
    const label = view.submit?.text;
    const submit = label && button("action.primary", label, (e) => ui.press(e.currentTarget, label, { check: true }));
    return { body: blocks(view.blocks, ui), footer: [button("action", view.close?.text ?? "Close", ui.close), submit] };
  },
};
