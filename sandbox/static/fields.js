import { el } from "./dom.js";

let count = 0;

// A people picker's choices, by the id that `key` names.
export const pickable = (people, key) => people.filter((p) => p[key]).map((p) => ({ label: p.name, value: p[key] }));

// One input of a dialog, for either platform. `check` gives the client's complaint about a value, if any.
export function field({ name, label, hint, options, boxes, multiline, type, placeholder = "", value = "", check }) {
  const id = `field-${++count}`;
  const error = el("p.error", { id: `${id}-error`, role: "alert" });
  let control;
  if (options && boxes) {
    control = options.map((option) =>
      el(
        "label.choice",
        el("input", { type: boxes, name, value: option.value, checked: value.split(",").includes(option.value) }),
        el("span", option.label, option.description && el("small", option.description)),
      ),
    );
  } else if (options) {
    const choices = options.map((option) => new Option(option.label, option.value));
    control = el("select", { id, name }, !value && new Option(placeholder || "Select", ""), choices, { value });
  } else {
    control = el(multiline ? "textarea" : "input", { id, name, placeholder, value }, !multiline && { type });
  }
  const title = label && (boxes ? el("legend", label) : el("label", { htmlFor: id }, label));
  const node = el(boxes ? "fieldset.field" : "div.field", title, control, hint && el("p.hint", hint), error);
  const controls = [...node.querySelectorAll("input, select, textarea")];
  for (const each of controls) {
    each.setAttribute("aria-describedby", error.id);
    if (!label && !boxes) each.ariaLabel = placeholder || name;
  }
  const complain = (text) => {
    error.textContent = text || "";
    for (const each of controls) each.ariaInvalid = String(Boolean(text));
  };
  return Object.assign(node, { input: { name, check, complain }, oninput: () => complain("") });
}
