// Starting a scan, and the list of earlier ones.

import { el } from "../dom.js";
import { checkedFiles, dropZone } from "../parts/files.js";
import { form } from "../parts/forms.js";
import { Listing } from "../parts/listing.js";
import { badge, card, cautions, disclosure, empty, heading, when } from "../parts/page.js";
import { Progress } from "../parts/progress.js";
import { counted, whole } from "../wording.js";
import { accusedIn, boundField } from "./trace.js";

export async function scansView({ signal }) {
  const earlier = new Listing({
    path: "v1/scans",
    signal,
    whenEmpty: empty("Nothing has been scanned", "Drop an archive or a folder above."),
    columns: {
      Scanned: ({ id, scanned_at }) => el("a", { href: `#/scan/${id}` }, when(scanned_at)),
      Outcome: ({ outcome }) => badge(outcome),
      Files: ({ files }) => whole(files),
      Findings: ({ findings }) =>
        findings.length > 0 && [
          el("bdi", findings[0].path),
          findings.length > 1 && el("small", `and ${counted(findings.length - 1, "other")}`),
        ],
      Accused: ({ findings }) => accusedIn([...new Set(findings.flatMap((one) => one.accused))]),
    },
  });
  return [
    heading("Scan for leaks", { lead: "Find out which of many files hold your data." }),
    card(null, scanForm(signal)),
    card("Earlier scans", await earlier.first()),
  ];
}

function scanForm(signal) {
  const progress = new Progress(signal);
  const history = cautions([
    "This folder has a git repository. Its files are scanned, but not its history. " +
      "The command dyepack scan reads that too.",
  ])[0];
  const element = form({
    fields: [
      dropZone(
        "Files to scan",
        "Archives are opened, such as .zip and .tar.gz.",
        signal,
        "Every file under it is scanned.",
      ),
      el("div", { role: "status" }, history),
      disclosure("How sure to be", boundField("It holds for the whole scan.")),
    ],
    button: "Scan",
    after: progress.element,
    async submit(values) {
      const job = await progress.submit("v1/scans", {
        file: await checkedFiles(values),
        false_accusation: values.get("false_accusation"),
      });
      if (!signal.aborted) location.hash = `#/scan/${job.id}`;
    },
  });
  const inRepository = (file) => /(^|\/)\.git\//.test(file.webkitRelativePath || file.name);
  const follow = () => (history.hidden = ![...element.elements.folder.files].some(inRepository));
  element.addEventListener("change", follow);
  follow();
  return element;
}
