// People who withdraw from an owner's data, and the notice for each recipient who holds them.

import { get, post } from "../../api.js";
import { el, fill } from "../../dom.js";
import { ask } from "../../parts/dialogs.js";
import { action, field, input, refusal, saving, textarea } from "../../parts/forms.js";
import { table } from "../../parts/listing.js";
import { cautions, when } from "../../parts/page.js";
import { Progress } from "../../parts/progress.js";
import { linesOf, textIn } from "../../parts/texts.js";
import { counted, whole } from "../../wording.js";

const MOST_IDS_SHOWN = 10;

const someOf = (ids) => [
  el("bdi", ids.slice(0, MOST_IDS_SHOWN).join(", ")),
  ids.length > MOST_IDS_SHOWN && ` and ${whole(ids.length - MOST_IDS_SHOWN)} more`,
];

/** `onWithdrawn` is called when copies have changed. */
export async function withdrawalsOf(owner, signal, onWithdrawn) {
  const progress = new Progress(signal);
  const [list, outcome] = [el("div"), el("div")];
  const showNotices = (found, title) => {
    fill(outcome, el("h3", { tabindex: -1 }, title), noticesOf(found)).firstChild.focus();
  };
  const findAgain = (ids) => async () =>
    showNotices(await holders("v1/holders", owner, ids, progress), "Notices");
  const columns = {
    Withdrawn: ({ people }) => someOf(people),
    When: ({ created_at }) => when(created_at),
    "": ({ people }) =>
      action("Notices", findAgain(people), { label: `Notices about ${people[0]}` }),
  };
  const refresh = async () => {
    const { items } = await get("v1/withdrawals", { owner });
    fill(list, items.length > 0 && table(columns, items));
  };
  const withdraw = async () => {
    const found = await askToWithdraw(owner, signal);
    if (!found) return;
    await Promise.all([refresh(), onWithdrawn?.()]);
    showNotices(found, `${counted(found.people.length, "person has", "people have")} withdrawn`);
  };
  await refresh();
  return [
    el(
      "p.quiet",
      "Somebody who withdraws is left out of every later download of ",
      el("bdi", owner),
      "’s data. Copies that are out stay traceable.",
    ),
    list,
    action("Withdraw people", withdraw),
    progress.element,
    outcome,
  ];
}

async function holders(path, owner, ids, progress) {
  const job = await post(path, { owner, ids });
  return { ...(await progress.result(job)), job: job.id };
}

function askToWithdraw(owner, signal) {
  const progress = new Progress(signal);
  return ask({
    title: ["Withdraw people from ", el("bdi", owner), "?"],
    text:
      "They are taken out of all of this owner’s data, through links that exist already too. " +
      "This cannot be undone.",
    fields: el(
      "div.columns",
      field("Their real ids, one a line", textarea("ids")),
      field("Or a list of ids", input("list", { type: "file" }), "A text file, one id a line."),
    ),
    button: "Withdraw them",
    danger: true,
    after: progress.element,
    async submit(values) {
      const ids = linesOf(`${values.get("ids")}\n${await textIn(values, "list")}`);
      if (!ids.length) throw refusal("ids", "Give at least one id.");
      return holders("v1/withdrawals", owner, ids, progress);
    },
  });
}

function noticesOf({ job, holders, warnings }) {
  const columns = {
    Recipient: ({ recipient }) => el("bdi", recipient),
    "Knows them as": ({ ids, records }) => someOf([...ids, ...records.map(({ id }) => id)]),
    "": ({ recipient }) =>
      saving("Save the notice", `console/notices/${job}`, (own) => `${recipient} - ${own}`, {
        query: { recipient },
        label: `Save the notice for ${recipient}`,
      }),
  };
  return [
    holders.length
      ? [
          el("p", "Send each recipient its own notice, which lists the ids that it must delete."),
          table(columns, holders),
        ]
      : el("p", "No recipient was issued these people."),
    cautions(warnings),
  ];
}
