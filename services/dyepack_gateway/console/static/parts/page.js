// The pieces that pages are laid out with.

import { get } from "../api.js";
import { el, fill } from "../dom.js";
import { byLabel, capitalised, moment, namesSetting, pathOf } from "../wording.js";

const TONES = {
  succeeded: "good",
  active: "good",
  accepted: "good",
  failed: "bad",
  attributed: "dye",
  found: "dye",
  clean: "good",
};

export function heading(title, { lead, back, actions } = {}) {
  return el(
    "div.heading",
    el(
      "div",
      back && el("a.back", { href: back.href }, back.label),
      el("h1", { tabindex: -1 }, el("bdi", title)),
      lead && el("p.quiet", lead),
    ),
    actions && el("div.actions", actions),
  );
}

export const card = (title, ...content) => el("section.card", title && el("h2", title), content);

export const empty = (state, next, control) =>
  el("div.empty", el("p", el("strong", state)), el("p.quiet", next), control);

export const notice = (...content) => el("div.notice", content);

export const cautions = (warnings) =>
  warnings.map((text) => el("div.notice.caution", linked(text)));

export const fault = (error) => el("div.notice.bad", { role: "alert" }, linked(error.message));

export const badge = (state) =>
  el(`span.badge.${TONES[state] ?? "plain"}`, capitalised(state.replace("_", " ")));

export const when = (timestamp) => el("time", { datetime: timestamp }, moment(timestamp));

/** Pairs of a term and its text. A pair with no text is left out. */
export function facts(pairs) {
  const shown = pairs.filter(([, text]) => text);
  return el(
    "dl.facts",
    shown.map(([term, text]) => el("div", el("dt", term), el("dd", text))),
  );
}

export const disclosure = (title, ...content) => el("details", el("summary", title), content);

export const publicKey = (text) => el("a", { href: "v1/public-key", download: true }, text);

export const notForDiagnosis = () =>
  notice(
    el("strong", "A copy is not for diagnosis. "),
    "It has changed values, so it must not be used for any decision about a person.",
  );

const ADDING = "#/datasets/new";
// An id, perhaps as "(dataset ID)" after the file's name.
const ID = /(\(dataset ds_[0-9a-f]{24}\)|\b(?:ds|stu)_[0-9a-f]{24}\b)/;
let asking = null;

/** The name of a dataset, a study, a panel or a job's file. Those asked together share a call. */
export function nameOf(id, otherwise = id) {
  if (!asking) {
    const ids = new Set();
    const names = Promise.resolve().then(() => {
      asking = null;
      return get("console/names", { ids: [...ids].join() }).catch(() => ({}));
    });
    asking = { ids, names };
  }
  const element = el("bdi", "…");
  asking.ids.add(id);
  asking.names.then((names) => fill(element, names[id] ?? otherwise));
  return element;
}

/** A link to a dataset or a study, by its name. */
export const named = (id) => el("a", { href: `#/${pathOf(id)}` }, nameOf(id));

/** A message of the gateway, with links to its datasets and to the page that has its settings. */
export function linked(message) {
  const link = (part) =>
    part.startsWith("(")
      ? ["(", el("a", { href: `#/datasets/${part.slice("(dataset ".length, -1)}` }, "open it"), ")"]
      : named(part);
  const elsewhere = namesSetting(message) && !location.hash.startsWith(ADDING);
  return [
    byLabel(message)
      .split(ID)
      .map((part, place) => (place % 2 ? link(part) : part)),
    elsewhere && [
      " Such settings are chosen when you ",
      el("a", { href: ADDING }, "add data"),
      ".",
    ],
  ];
}
