// Tables, and the API's lists a page at a time. However long a list is, one page of it is loaded.

import { get } from "../api.js";
import { el, fill } from "../dom.js";
import { whole } from "../wording.js";
import { action } from "./forms.js";
import { fault } from "./page.js";

export const PAGE_SIZE = 25;
const WATCH_MS = 1500;
const FIRST = [{ before: 0 }];
const CONTROLS = "a, button, summary";

/** `columns` map each title to its cell. The first names the row; one titled "" holds buttons. */
export function table(columns, items) {
  const titles = Object.keys(columns).map((title) =>
    title ? el("th", { scope: "col" }, title) : el("td"),
  );
  const rows = items.map((item) => row(columns, item));
  return el("table.listing", el("thead", el("tr", titles)), el("tbody", rows));
}

function row(columns, item) {
  const cells = Object.entries(columns).map(([title, cell], place) => {
    if (place === 0) return el("th", { scope: "row" }, cell(item));
    if (!title) return el("td", el("div.actions", cell(item)));
    return el("td", { "data-title": title }, el("div", cell(item)));
  });
  return el("tr", cells);
}

export class Listing {
  // Of each page up to this one: its cursor, and how many items came before it.
  #starts = FIRST;
  #page = null;
  #timer = null;
  #rows = el("div");
  #failure = el("div");
  #range = el("span.quiet", { role: "status" });
  #previous = action("Previous", () => this.#load(this.#starts.slice(0, -1)));
  #next = action("Next", () => {
    const before = this.#starts.at(-1).before + this.#page.items.length;
    return this.#load([...this.#starts, { cursor: this.#page.next, before }]);
  });
  #pager = el("div.pager", this.#range, this.#previous, this.#next);
  element = el("div", this.#failure, this.#rows, this.#pager);

  /** While `changing` holds for an item on the page, the page is kept up to date. */
  constructor({
    path,
    query,
    columns,
    whenEmpty,
    changing = () => false,
    everyMs = WATCH_MS,
    signal,
  }) {
    Object.assign(this, { path, query, columns, whenEmpty, changing, everyMs, signal });
  }

  get total() {
    return this.#page.total;
  }

  /** Load the first page, perhaps of another query, and give the element. */
  async first(query = this.query) {
    await this.#load(FIRST, query);
    return this.element;
  }

  /** Draw the page again, for cells that load something of their own. */
  redraw() {
    this.#draw();
  }

  refresh() {
    return this.#load(this.#starts);
  }

  async #load(starts, query = this.query) {
    clearTimeout(this.#timer);
    const page = await get(this.path, { ...query, limit: PAGE_SIZE, cursor: starts.at(-1).cursor });
    const same = JSON.stringify([page, starts]) === JSON.stringify([this.#page, this.#starts]);
    [this.#starts, this.#page, this.query] = [starts, page, query];
    fill(this.#failure);
    if (!same) this.#draw();
    if (page.items.some(this.changing)) this.#watch();
  }

  #watch() {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(async () => {
      if (this.signal.aborted) return;
      try {
        await this.refresh();
      } catch (error) {
        fill(this.#failure, fault(error));
        if (error.passing) this.#watch();
      }
    }, this.everyMs);
  }

  #draw() {
    const { items, next, total } = this.#page;
    const [{ before }, later] = [this.#starts.at(-1), this.#starts.length > 1];
    const alone = !later && !next;
    // The focus returns only to the same control of the same item: Enter must not hit another's.
    const focused = this.#rows.contains(document.activeElement) && document.activeElement;
    fill(this.#rows, alone && !items.length ? this.whenEmpty : table(this.columns, items));
    if (focused) {
      const controls = [...this.#rows.querySelectorAll(CONTROLS)];
      controls.find((control) => control.isEqualNode(focused))?.focus();
    }
    this.#pager.hidden = alone;
    const buttons = [...this.#pager.querySelectorAll("button")];
    const paging = buttons.includes(document.activeElement);
    [buttons[0].disabled, buttons[1].disabled] = [!later, !next];
    if (paging && !(later && next)) buttons.find((button) => !button.disabled)?.focus();
    // A filtered page may be short or empty, and its list may have no total.
    const range = `${whole(before + 1)}–${whole(before + items.length)}`;
    const of = total === null ? "" : ` of ${whole(total)}`;
    fill(
      this.#range,
      items.length ? range + of : `None here.${next ? " Next looks further." : ""}`,
    );
  }
}
