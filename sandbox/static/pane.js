// One platform's side of the page: its conversations, its feed, and what a click does.
import { confirm, Modal } from "./dialog.js";
import { button, clock, el, json, sync } from "./dom.js";

const DM = "dm";
const HOME = "home";
const conversationOf = (message, channels) => (message.conversation in channels ? message.conversation : DM);

export class Pane {
  filter = null;
  unread = new Set();
  seen = null; // message id to revision, once the first state is in
  open = null; // the app's dialog, while one shows

  constructor(key, platform) {
    Object.assign(this, { key, platform });
    this.node = document.querySelector(`[data-platform=${key}]`);
    this.feed = this.node.querySelector(".feed");
    this.trouble = this.node.querySelector(".trouble");
    this.input = el("input", { type: "text", autocomplete: "off", autocapitalize: "off" });
    this.composer = el("form.composer", { onsubmit: (event) => this.type(event) }, this.input, el("button", "Send"));
    this.node.append(this.composer);
  }

  get present() {
    return Boolean(this.people[this.me]?.[this.key]);
  }

  get channel() {
    return this.filter in this.chat.channels ? this.filter : null;
  }

  async type(event) {
    event.preventDefault();
    const text = this.input.value.trim();
    if (!text) return;
    const reaction = await this.act(this.composer, this.trouble, "type", { person: this.me, text, channel: this.channel });
    if (!reaction) return;
    if (this.input.value.trim() === text) this.input.value = "";
    if (reaction.dialog) this.showDialog(reaction.dialog);
  }

  openHome() {
    if (this.filter === HOME && this.present) this.act(el("span"), this.trouble, "home", { person: this.me });
  }

  update(state, me) {
    const switched = me !== this.me;
    Object.assign(this, { me, people: state.people, chat: state.chats[this.key] });
    const { channels, messages, dialogs } = this.chat;
    const changed = this.mine().filter((message) => this.seen && this.seen.get(message.id) !== message.revision);
    this.seen = new Map(messages.map((message) => [message.id, message.revision]));
    if (switched) this.unread.clear();
    for (const message of changed) this.unread.add(conversationOf(message, channels));
    this.draw(changed, switched);
    if (switched) this.openHome();
    const newer = dialogs.find(({ id }) => id === this.open?.id);
    if (newer && !this.open.revisions.has(newer.revision)) this.showDialog(newer);
  }

  mine() {
    if (!this.present) return [];
    return this.chat.messages.filter(({ reader }) => reader === null || reader === this.me);
  }

  title(conversation) {
    if (conversation === HOME) return "Home";
    return conversation === DM ? "Direct message" : this.platform.channelPrefix + this.chat.channels[conversation];
  }

  draw(changed = [], toEnd = true) {
    const { channels } = this.chat;
    const shown = this.mine().filter((message) => [null, conversationOf(message, channels)].includes(this.filter));
    const ids = new Set(shown.map(({ id }) => id));
    const root = (message) => (ids.has(message.thread) ? message.thread : message.id);
    shown.sort((a, b) => root(a).localeCompare(root(b)) || a.id.localeCompare(b.id));
    const items = shown.map((message) => ({
      key: message.id,
      revision: message.revision,
      draw: () => this.article(message, ids.has(message.thread)),
    }));
    const home = this.filter === HOME && this.chat.homes.find(({ reader }) => reader === this.me);
    if (home) {
      const draw = () => el("div.home", { tabIndex: -1 }, this.content(home));
      items.push({ key: home.id, revision: home.revision, draw });
    }
    const person = this.people[this.me];
    const nothing = this.filter === HOME ? "The app has not published this tab yet." : "No messages yet.";
    const why = person && !person[this.key] ? `${person.name} is not on ${this.platform.name}.` : nothing;
    const drawn = sync(this.feed, items.length ? items : [{ key: why, draw: () => el("p.empty", why) }]);
    const fresh = drawn.filter((node) => changed.some(({ id }) => id === node.dataset.key));
    for (const node of fresh) node.classList.add("changed");
    this.drawFilters();
    this.drawFooter(); // before scrolling, since it takes room from the feed
    if (toEnd) this.feed.scrollTop = this.filter === HOME ? 0 : this.feed.scrollHeight;
    else if (fresh.includes(this.feed.lastChild) && this.composer.matches(":focus-within")) this.reveal([this.feed.lastChild]);
    else this.reveal(fresh);
  }

  // Scrolls the feed, never the page, and only when none of the changes is already in sight.
  reveal(nodes) {
    const frame = this.feed.getBoundingClientRect();
    const ends = nodes.map((node) => node.getBoundingClientRect().bottom);
    if (!ends.length || ends.some((end) => end > frame.top + 60 && end <= frame.bottom + 1)) return;
    const distances = ends.map((end) => end - frame.bottom + 12).sort((a, b) => Math.abs(a) - Math.abs(b));
    this.feed.scrollBy({ top: distances[0], behavior: "smooth" });
  }

  drawFilters() {
    if (this.filter) this.unread.delete(this.filter);
    else this.unread.clear();
    const chip = (id) => {
      const [current, unread] = [id === this.filter, this.unread.has(id)];
      const choose = () => {
        this.filter = id;
        this.trouble.textContent = "";
        this.draw();
        this.openHome();
      };
      const draw = () => button(unread ? "unread" : "", id ? this.title(id) : "All", choose);
      return { key: String(id), revision: [current, unread], draw: () => Object.assign(draw(), { ariaPressed: current }) };
    };
    const tabs = this.platform.hasHome ? [null, HOME] : [null];
    sync(this.node.querySelector("nav"), [...tabs, ...Object.keys(this.chat.channels), DM].map(chip));
  }

  drawFooter() {
    this.composer.hidden = this.filter === HOME || !this.present;
    this.input.placeholder = this.input.ariaLabel = this.platform.prompt(this.channel && this.title(this.channel));
    const others = this.chat.messages.filter((m) => !m.private && !m.author && m.reader !== null && m.reader !== this.me);
    const names = [...new Set(others.map(({ reader }) => this.people[reader].name))];
    const list = new Intl.ListFormat("en").format(names.length > 4 ? [...names.slice(0, 3), "others"] : names);
    this.node.querySelector(":scope > footer").textContent = list && `Also sent direct to ${list}. Switch person to see.`;
  }

  ui(press, close) {
    return { people: this.people, channels: this.chat.channels, press, close };
  }

  content(message) {
    const press = async (source, label, { question }) => {
      if (question && !(await confirm(this.node, question))) return;
      const nth = [...node.querySelectorAll(".action")].filter((each) => each.label === label).indexOf(source);
      const reaction = await this.act(source, this.trouble, "click", { person: this.me, message: message.id, button: label, nth });
      if (reaction?.dialog) this.showDialog(reaction.dialog);
    };
    const node = this.platform.message(message.body, { ...this.ui(press), typed: Boolean(message.author) });
    return node;
  }

  article(message, isReply) {
    const name = message.author ?? "Sayso";
    const raw = button("raw", "JSON", () => new Modal(this.node).show("What the app sent", json(message.body)));
    const where = conversationOf(message, this.chat.channels);
    return el(
      isReply ? "article.reply" : "article",
      { tabIndex: -1 },
      el(message.author ? "span.avatar.person" : "span.avatar", { ariaHidden: "true" }, name[0]),
      el(
        "header",
        el("strong", name),
        !message.author && el("span.badge", "App"),
        el("time", clock(this.platform.sentAt(message.id))),
        message.private && el("span.where.private", "Only visible to you"),
        !message.private && el(where === DM ? "span.where.dm" : "span.where", isReply ? "Reply" : this.title(where)),
        !message.author && raw,
      ),
      this.content(message),
      !message.author && !message.private && where !== DM &&
        el("p.notified", message.notified.length ? `Notified: ${message.notified.join(", ")}` : "Nobody was notified"),
    );
  }

  showDialog(dialog) {
    if (this.open?.id !== dialog.id) {
      this.open?.modal.close();
      const modal = new Modal(this.node, () => {
        if (this.open?.modal !== modal) return;
        this.open = null;
        this.post("close", { dialog: dialog.id }).catch(() => {});
      });
      this.open = { id: dialog.id, modal, revisions: new Set() };
    }
    const { modal, revisions } = this.open;
    if (revisions.has(dialog.revision)) return;
    revisions.add(dialog.revision);
    const press = async (source, label, { check, question }) => {
      const { values } = modal;
      if (check && !modal.complain((input) => input.check(values[input.name] ?? ""))) return;
      if (question && !(await confirm(this.node, question))) return;
      const reaction = await this.act(source, modal.trouble, "send", { dialog: dialog.id, values, button: label });
      if (!reaction || this.open?.modal !== modal) return;
      if (reaction.dialog) {
        this.showDialog(reaction.dialog);
        modal.complain((input) => reaction.errors[input.name]);
      } else {
        this.open = null;
        modal.close();
      }
    };
    const typed = modal.form && this.platform.keepsInput ? modal.values : {};
    const { body, footer } = this.platform.dialog(dialog.body, this.ui(press, modal.close));
    modal.show(dialog.title, body, footer);
    modal.values = typed;
  }

  post(action, args) {
    const headers = { "Content-Type": "application/json" };
    return fetch(`/page/${this.key}/${action}`, { method: "POST", headers, body: JSON.stringify(args) });
  }

  // Resolves to the reaction, or to nothing after telling the visitor what went wrong.
  async act(source, trouble, action, args) {
    if (source.ariaBusy === "true") return;
    source.ariaBusy = "true";
    trouble.textContent = "";
    try {
      const response = await this.post(action, args);
      if (!response.ok) throw new Error(await response.text());
      const reaction = await response.json();
      if (reaction.status === 200) return reaction;
      throw new Error(reaction.status ? `The app answered with status ${reaction.status}.` : "The app did not answer in time.");
    } catch (error) {
      trouble.textContent = error.message;
    } finally {
      source.ariaBusy = "false";
    }
  }
}
