import { button, el } from "./dom.js";

// A modal over one pane. It is in the document only while it is open.
export class Modal {
  constructor(pane, onclose = () => {}) {
    this.node = el("dialog", {
      onclose: () => {
        this.node.remove();
        onclose();
      },
    });
    const { left, width } = pane.getBoundingClientRect();
    this.node.style.setProperty("--centre", `${left + width / 2}px`);
    pane.append(this.node);
  }

  close = () => this.node.close();

  show(title, body, footer) {
    const dismiss = el("button.dismiss", { type: "button", ariaLabel: "Dismiss", onclick: this.close }, "×");
    this.form = el("form", { onsubmit: (event) => event.preventDefault(), tabIndex: -1 }, body);
    this.trouble = el("p.trouble", { role: "alert" });
    this.node.ariaLabel = title;
    const header = el("header", el("h2", title), dismiss);
    this.node.replaceChildren(header, this.form, this.trouble, ...(footer ? [el("footer", footer)] : []));
    if (!this.node.open) this.node.showModal();
    (this.form.querySelector("textarea, select, input:checked, input[type=text]") ?? this.form).focus({ preventScroll: true });
  }

  get values() {
    // FormData turns line breaks into CRLF in some browsers; neither platform does.
    const data = new FormData(this.form);
    return Object.fromEntries([...data.keys()].map((name) => [name, data.getAll(name).join(",").replaceAll("\r\n", "\n")]));
  }

  set values(values) {
    for (const control of this.form.elements) {
      if (!Object.hasOwn(values, control.name)) continue;
      if (!["radio", "checkbox"].includes(control.type)) control.value = values[control.name];
      else if (values[control.name].split(",").includes(control.value)) control.checked = true;
    }
  }

  // Shows what `complaint(input)` says under each input. True when it had nothing to say.
  complain(complaint) {
    for (const { input } of this.form.querySelectorAll(".field")) input.complain(complaint(input));
    const first = this.form.querySelector("[aria-invalid=true]");
    first?.focus();
    return !first;
  }
}

export function confirm(pane, { title, text, yes, no }) {
  return new Promise((resolve) => {
    let agreed = false;
    const modal = new Modal(pane, () => resolve(agreed));
    const agree = () => {
      agreed = true;
      modal.close();
    };
    modal.show(title, el("div", text), [button("action", no, modal.close), button("action.primary", yes, agree)]);
  });
}
