// Draws Adaptive Cards. `ui.press(source, label, options)` handles buttons.
import { button, clock, el, link, markup } from "./dom.js";
import { field, pickable } from "./fields.js";

const MOMENT = /\{\{(DATE|TIME)\((\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:Z|[+-]\d\d:\d\d))(?:, ?(COMPACT|SHORT|LONG))?\)\}\}/g;
const DATES = { SHORT: { weekday: "short", month: "short", day: "numeric", year: "numeric" }, LONG: { dateStyle: "full" } };
const dates = (text) =>
  text.replace(MOMENT, (_, kind, moment, style) =>
    kind === "TIME" ? clock(new Date(moment)) : new Date(moment).toLocaleDateString([], DATES[style]),
  );

const RULES = [
  [/\\([^\w\s]|_)/, (character) => character],
  [/\[([^\]]*)\]\(([^)]*)\)/, (label, url) => link(markdown(label), url)],
  [/<at>(.*?)<\/at>/, (name) => el("span.mention", name)],
  [/<\/?[a-z][^<>]*>/i, () => ""], // Teams drops HTML tags, which can hide text
  [/\*\*(?=\S)(.+?)(?<=\S)\*\*/, (inner) => el("strong", markdown(inner))],
  [/(?<!\w)([*_])(?=\S)(.+?)(?<=\S)\1(?!\w)/, (_, inner) => el("em", markdown(inner))],
  [/^[-*] /m, () => "• "],
];
const markdown = (text) => markup(text, RULES);

// Each property that affects the look becomes a class such as `size-large`.
const LOOKS = [
  "size", "weight", "color", "fontType", "isSubtle", "italic", "strikethrough", "underline", "highlight", "wrap",
  "spacing", "separator", "style", "bleed", "horizontalAlignment", "verticalContentAlignment",
];
function styled(node, source) {
  for (const name of LOOKS) if (source[name]) node.classList.add(`${name}-${source[name]}`.toLowerCase());
  return node;
}

function column(source, ui) {
  const node = styled(stack(source.items, ui), source);
  const width = String(source.width ?? "stretch").toLowerCase();
  node.style.flex = width === "auto" ? "0 1 auto" : width.endsWith("px") ? `0 0 ${width}` : `${Number(width) || 1} 1 0`;
  return node;
}

// Teams ignores the positive and destructive styles, so every button looks the same.
function actions(list, ui) {
  const draw = ({ title, url, associatedInputs }) => {
    const press = (e) => ui.press(e.currentTarget, title, { check: associatedInputs?.toLowerCase() !== "none" });
    return Object.assign(url ? link(title, url, "action") : button("action", title, press), { label: title });
  };
  return el("div.actions", list.map(draw));
}

function input(source, ui) {
  const toggle = source.type === "Input.Toggle" && [{ label: source.title, value: "true" }];
  const people = source["choices.data"] && pickable(ui.people, "entra");
  return field({
    name: source.id,
    label: source.label && [source.label, source.isRequired && el("span.required", { ariaHidden: "true" }, " *")],
    options: toggle || people || source.choices?.map(({ title, value }) => ({ label: title, value })),
    type: { "Input.Date": "date", "Input.Time": "time" }[source.type] ?? "text",
    boxes: toggle || people || source.isMultiSelect ? "checkbox" : source.style?.toLowerCase() === "expanded" && "radio",
    multiline: source.isMultiline,
    placeholder: source.placeholder,
    value: source.value,
    check(value) {
      const fits = value.length <= (source.maxLength || Infinity) && new RegExp(source.regex ?? "").test(value);
      return (value ? !fits : source.isRequired) && (source.errorMessage ?? "Check this field.");
    },
  });
}

function run(each) {
  if (typeof each === "string") return dates(each);
  return styled(each.selectAction ? link(dates(each.text), each.selectAction.url) : el("span", dates(each.text)), each);
}
const ELEMENTS = {
  TextBlock: (source) => el("div.textblock", markdown(dates(source.text))),
  RichTextBlock: (source) => el("div.runs", source.inlines.map(run)),
  Container: (source, ui) => Object.assign(stack(source.items, ui), source.rtl && { dir: "rtl" }),
  ColumnSet: (source, ui) => el("div.columns", source.columns.map((each) => column(each, ui))),
  ActionSet: (source, ui) => actions(source.actions, ui),
  "Input.Text": input,
  "Input.ChoiceSet": input,
  "Input.Date": input,
  "Input.Time": input,
  "Input.Toggle": input,
};

const stack = (items = [], ui) => el("div.stack", items.map((each) => styled(ELEMENTS[each.type](each, ui), each)));
const card = (source, ui) => el("div.card", stack(source.body, ui), source.actions?.length && actions(source.actions, ui));

export const msteams = {
  name: "Teams",
  channelPrefix: "",
  prompt: (where) => (where ? `Mention @Sayso in ${where}` : "Message Sayso, such as help"),
  sentAt: (id) => new Date(Number(id)),
  message(body, ui) {
    if (!body.text) return card(body.attachments[0].content, ui);
    const mention = body.entities?.[0]?.text;
    if (ui.typed && mention) return el("div.card.runs", el("span.mention", "Sayso"), body.text.slice(mention.length));
    return el("div.card.runs", body.textFormat === "plain" ? body.text : markdown(body.text));
  },
  dialog: (source, ui) => ({ body: card(source, ui) }),
};
