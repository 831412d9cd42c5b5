"""All that a tenant can do, one call for each command."""

import io
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime
from functools import reduce
from operator import and_
from pathlib import Path
from typing import Any, Unpack

from dyepack.errors import InputError
from dyepack.wording import counted, listed
from dyepack_client import results
from dyepack_client.destinations import (
    check_outputs,
    copy_paths,
    noting_replacement,
    output_file,
    replacement_warning,
)
from dyepack_client.errors import NotFound
from dyepack_client.files import Data, File, Place, as_file
from dyepack_client.filesets import fetch_fileset, index_like
from dyepack_client.folders import as_leak
from dyepack_client.gateway import dataset_path, record_path
from dyepack_client.jobs import Job
from dyepack_client.keys import Keys
from dyepack_client.options import (
    DEFAULT_OWNER,
    BoundOptions,
    ColumnOptions,
    IssueOptions,
    PlanOptions,
    TraceOptions,
    checked,
)
from dyepack_client.partial import require_room
from dyepack_client.recipients import recipient_names
from dyepack_client.results import Attribution, Copies, Copy, Issuance, Registered, parse
from dyepack_client.session import Session
from dyepack_client.shares import Link, Share, offer_of
from dyepack_client.spec import destinations, issue_options, unlisted_warnings
from dyepack_client.spec_writing import spec_text
from dyepack_client.studies import Folder, as_originals, is_study, paths_in, study_warnings, without
from dyepack_client.study_copies import check_folder_outputs, write_tree
from dyepack_client.watching import log, naming_files
from dyepack_client.webhooks import Webhooks
from dyepack_client.withdrawals import NOTICE, Ids, people_ids, write_notices

_BATCH = 1000  # an issuance lists this many copies in its result
_DISCLOSURE = (
    "The bundle discloses which values were tested, the marks of the accused, and personal "
    "data, such as other recipients' names. Give it only to those who must check the verdict."
)


class Client(Session):
    """`Client(url, api_key)` talks to a gateway, and `Client(data_dir=…)` to that folder's stack,
    which it starts if need be. `Client()` connects as the command line does.

    Keyword arguments are named as the flags are. A call waits for its result; its `submit_` twin
    returns a `Job` at once.
    """

    def issue(
        self,
        file: Data | Sequence[Data],
        to: str | Iterable[str] = (),
        out: Place | None = None,
        *,
        to_file: Data | None = None,
        on_registered: Callable[[Registered], None] | None = None,
        **options: Unpack[IssueOptions],
    ) -> Copies:
        """Write each recipient its own copy of each file, as `out/NAME/FILE`.

        A folder is a study, and its copy is `out/NAME/FOLDER`. So is a zip of several data files.

        A recipient always gets the same copy. A copy has changed values: it is not for diagnosis.
        `on_registered` sees each dataset, with its warnings, before any copy is made.
        """
        given, files = issue_options(options), as_originals(file)
        to, to_file, stated_out = destinations(given.get("spec"), to, to_file)
        names = recipient_names(to, to_file)
        if (out := stated_out if out is None else out) is None:
            raise InputError("Say where the copies are to go, with `out`.")
        places = _places(Path(out).expanduser(), names, files)
        others = [x for x in (to_file, given.get("panel"), given.get("protect")) if x is not None]
        inputs = [path for one in (*files, *map(as_file, others)) for path in one.paths]
        for one, paths in zip(files, places, strict=True):
            if isinstance(one, Folder):
                check_folder_outputs(paths.values(), Path(str(one.content)))
            else:
                check_outputs((x for path in paths.values() for x in one.paths_at(path)), inputs)
        require_room(_new_sizes(files, places))

        unsent, tell = paths_in({"to_file": to_file}), on_registered or (lambda _: None)
        studies = [(x, paths) for x, paths in zip(files, places, strict=True) if is_study(x)]
        done = [
            self._issue_study(
                without(x, unsent) if isinstance(x, Folder) else x, paths, given, tell
            )
            for x, paths in studies
        ]
        if lone := [
            (x, paths) for x, paths in zip(files, places, strict=True) if (x, paths) not in studies
        ]:
            files, places = [x for x, _ in lone], [paths for _, paths in lone]
            done.append(self._issue_files(files, places, inputs, given, tell))
        shares = [x for part in done for x in part.shares if x.recipient in names]
        warnings = [line for part in done for line in part.warnings]
        warnings += [line for share in shares for line in share.warnings]
        warnings += unlisted_warnings(given.get("spec"), names)
        copies = [copy for part in done for copy in part]
        if empty := sorted(set(names) - {copy.recipient for copy in copies}):
            raise InputError(
                f"Nothing was issued to {listed(empty)}: the share that a spec last stated, less "
                "those who withdrew, has none of these files. State another in a spec."
            )
        return Copies(
            copies,
            [dataset for part in done for dataset in part.datasets],
            _largest([part.effects for part in done]),
            list(dict.fromkeys(warnings)),
            shares=shares,
            studies=[study for part in done for study in part.studies],
        )

    def _issue_study(
        self,
        folder: File,
        places: dict[str, Path],
        given: dict[str, Any],
        on_registered: Callable[[Registered], None],
    ) -> Copies:
        """Issue a folder or a zip, and write each recipient's copy to its place."""
        return self._write_study(folder, self.register(folder, **given), places, on_registered)

    def _write_study(
        self,
        folder: File,
        registered: Registered,
        places: dict[str, Path],
        on_registered: Callable[[Registered], None],
    ) -> Copies:
        """Issue a study that has been registered, and write each recipient's copy to its place."""
        on_registered(registered)
        study, copies = registered.study, []
        assert study
        issuances = self._issuances(study.id, list(places))
        warnings = [*study_warnings(registered), *(x for one in issuances for x in one.warnings)]
        issued = [copy for issuance in issuances for copy in issuance.copies]
        # As with cp, a copy is no more readable than its originals.
        mode = (
            reduce(and_, (path.stat().st_mode for path in folder.paths), 0o666 * bool(folder.path))
            | 0o600
        )
        for number, copy in enumerate(issued, 1):
            name, place, replaced = copy.recipient, places[copy.recipient], list[Path]()
            with self._bars(f"Writing copy {number:,} of {len(issued):,}, for {name}") as bar:
                if isinstance(folder, Folder):
                    place, said = write_tree(self.gateway, study.id, name, place.parent, mode, bar)
                else:
                    if registered.id_in_name:
                        tree = self.gateway.get(f"{dataset_path(study.id)}/tree", recipient=name)
                        check_outputs(
                            [place := folder.renamed(place, tree["filename"])], folder.paths
                        )
                    with noting_replacement([place], replaced):
                        self.gateway.fetch(
                            f"{dataset_path(study.id)}/copy", place, mode, bar, recipient=name
                        )
                    said = [replacement_warning(replaced)] if replaced else []
            warnings += said
            copies.append(Copy(name, place, copy.changed or 0, study.id))
        datasets: list[Registered] = [*self.datasets(study.id)]
        effects = _largest([issuance.effects for issuance in issuances])
        return Copies(
            copies, datasets, effects, warnings, shares=registered.shares, studies=[study]
        )

    def _issue_files(
        self,
        files: Sequence[File],
        places: Sequence[dict[str, Path]],
        inputs: Sequence[Path],
        given: dict[str, Any],
        on_registered: Callable[[Registered], None],
    ) -> Copies:
        """Issue files together, and write each recipient's copy of each to its place."""
        together, names = self.register(files, **given), list(places[0])
        if together.study:  # It is a database of several tables.
            return self._write_study(files[0], together, places[0], on_registered)
        for registered in (datasets := together.each):
            on_registered(registered)
        copies: list[Copy] = []
        effects: dict[str, float] = {}
        on_reading = [(x.name, y.warnings) for x, y in zip(files, datasets, strict=True)]
        on_issuing: list[tuple[str, list[str]]] = []
        for one, registered, paths in zip(files, datasets, places, strict=True):
            changed: dict[str, int] = {}
            said: list[str] = []
            for issuance in self._issuances(registered.dataset, names, leave_out=len(files) > 1):
                changed |= {copy.recipient: copy.changed or 0 for copy in issuance.copies}
                effects = _largest([effects, issuance.effects])
                said += issuance.warnings
                for copy in issuance.copies if registered.id_in_name else ():
                    paths[copy.recipient] = one.renamed(paths[copy.recipient], copy.filename or "")
            paths = {name: path for name, path in paths.items() if name in changed}
            if registered.id_in_name:
                check_outputs((x for path in paths.values() for x in one.paths_at(path)), inputs)
            if replaced := self._write_copies(one, registered, paths):
                said.append(replacement_warning(replaced))
            on_issuing.append((one.name, said))
            copies += [Copy(name, paths[name], changed[name], registered.dataset) for name in paths]
        if len(files) > 1:
            warnings = naming_files(on_reading) + naming_files(on_issuing)
        else:  # the caller knows which file they are about
            warnings = [*on_reading[0][1], *on_issuing[0][1]]
        return Copies(copies, datasets, effects, warnings, shares=together.shares)

    def describe(
        self,
        file: Data | Sequence[Data],
        out: Place | None = None,
        *,
        to: str | Iterable[str] = (),
        to_file: Data | None = None,
        **options: Unpack[IssueOptions],
    ) -> results.Description:
        """Say what `issue` would do with these options, as a spec to correct. Nothing is issued.

        The spec's text is in the result, and is also written to `out` if that is given.
        """
        given, files = issue_options(options), as_originals(file)
        to, to_file, copies = destinations(given.get("spec"), to, to_file)
        names = recipient_names(to, to_file) if to or to_file is not None else []
        place = None if out is None else Path(out).expanduser()
        lists = {x: as_file(given[x], x) for x in ("protect", "pedigree", "panel") if x in given}
        if place:
            check_outputs([place], [path for x in (*files, *lists.values()) for path in x.paths])
        title = files[0].name if len(files) == 1 else counted(len(files), "file")
        sent = self._with_model(given)
        found = self._run(f"Reading {title}", lambda: self.submit_describe(files, **sent))
        # Only the client knows where the files that the options name are.
        paths = {name: x.path for name, x in lists.items()} | {"out": copies}
        folder = place.parent.resolve() if place else Path.cwd()
        stated = {x: y.name for x, y in lists.items() if x != "panel"} | found.options
        stated |= {x: os.path.relpath(y.resolve(), folder) for x, y in paths.items() if y}
        if "panel" in stated:
            del stated["model"]
        shares = given["spec"].shares_from(folder) if "spec" in given else {}
        owner, unlisted = stated.get("owner", DEFAULT_OWNER), set(names) - set(shares)
        # A section with nothing in it would give everything to one whose share is limited.
        if self._any_limited(owner, unlisted):
            stated["to"] = [name for name in names if name in unlisted]
            shares = {name: shares[name] for name in names if name in shares}
        else:
            shares = {name: shares.get(name, {}) for name in names}
        found = replace(found, spec=spec_text(stated, found.files, shares, found.study))
        if place:
            with output_file(place, 0o666) as written:
                written.write(found.spec.encode())
        return found

    def trace(
        self,
        leak: Data | Sequence[Data],
        *,
        report: Place | None = None,
        bundle: Place | None = None,
        people: Place | None = None,
        **options: Unpack[TraceOptions],
    ) -> Attribution:
        """Find whose copy a leak came from.

        `report` is where to write the evidence as HTML, and `bundle` as a signed zip. `people` is
        where to list whose records the leak holds, as CSV.
        """
        files = as_leak(leak)
        _check_distinct([one.path for one in files], report=report, bundle=bundle, people=people)
        found = self._run(f"Tracing {files[0].name}", lambda: self.submit_trace(files, **options))
        if report:
            self.report(found.id, report)
        if bundle:
            self.bundle(found.id, bundle)
        if people:
            self.people(found.id, people)
        return found

    def scan(
        self,
        paths: Place | Sequence[Place],
        *,
        people: Place | None = None,
        report: Place | None = None,
        sarif: Place | None = None,
        bundles: Place | None = None,
        **options: Unpack[BoundOptions],
    ) -> results.Scan:
        """Find which files hold the tenant's data, in folders, archives and git histories.

        `people`, `report` and `sarif` are files to write, as CSV, HTML and SARIF. `bundles` is a
        folder for the signed evidence of each conviction.
        """
        given = [paths] if isinstance(paths, str | os.PathLike) else paths
        _check_distinct(map(Path, given), report=report, sarif=sarif, people=people)
        found = self._run("Scanning", lambda: self.submit_scan(paths, **options))
        for name, place in (("report", report), ("sarif", sarif)):
            if place:
                self._save(f"{record_path('scans', found.id)}/{name}", place, mode=0o666)
        for id in {x.attribution for x in found.findings if x.accused} if bundles else ():
            self._save(f"/v1/attributions/{id}/bundle", Path(bundles or "", f"{id}.zip"))
        if bundles and any(finding.accused for finding in found.findings):
            log.warning(_DISCLOSURE)
        if people:
            self.people(found.id, people)
        return found

    def scans(self) -> list[results.Scan]:
        """List the scans that have finished, newest first."""
        return self._list(results.Scan, "/v1/scans")

    def people(self, id: str, out: Place) -> Path:
        """Write whose records the scan or the trace with this `id` found, as CSV."""
        kind = self.gateway.get(record_path("jobs", id))["kind"]
        resource = "scans" if kind == "scan" else "attributions"
        place = self._save(f"{record_path(resource, id)}/people", out)
        with place.open("rb") as table:
            if doubtful := sum(x.endswith((b",doubtful\n", b'"doubtful"\n')) for x in table):
                log.warning(
                    f"{place} has {counted(doubtful, 'doubtful match', 'doubtful matches')}. "
                    "Its last column says which: check them before you notify anybody."
                )
        return place

    def plan(self, file: Data, **options: Unpack[PlanOptions]) -> results.Plan:
        """Say what a number of marks would buy. Nothing is issued."""
        one, given = as_file(file), self._with_model(checked(options, PlanOptions))
        return self._run(f"Reading {one.name}", lambda: self.submit_plan(one, **given))

    def fit(self, panel: Data, **options: Unpack[ColumnOptions]) -> results.Fitted:
        """Fit a panel once, to give as `model` from then on."""
        one = as_file(panel, "panel")
        return self._run(f"Fitting {one.name}", lambda: self.submit_fit(one, **options))

    def register(self, file: Data | Sequence[Data], **options: Unpack[IssueOptions]) -> Registered:
        """The first step of `issue`: make a dataset of each file, or find the one that it is."""
        files, given = as_originals(file), self._with_model(issue_options(options))
        title = files[0].name if len(files) == 1 else counted(len(files), "file")
        return self._run(f"Reading {title}", lambda: self.submit_register(files, **given))

    def issuances(self, dataset: str, names: str | Iterable[str]) -> list[Issuance]:
        """The second step: issue a dataset, with one result for each 1,000 names."""
        return self._issuances(dataset, recipient_names(names, None))

    def download(self, dataset: str, to: str, out: Place) -> Path:
        """The last step: write a copy that has been issued to the file `out`."""
        return self._save(f"{dataset_path(dataset)}/copy", out, recipient=to)

    def changes(self, dataset: str, to: str, out: Place) -> Path:
        """Write the values that a recipient's copy changed, beside the true ones, as CSV."""
        return self._save(f"{dataset_path(dataset)}/changes", out, recipient=to)

    def ids(self, to: str, out: Place, *, owner: str = DEFAULT_OWNER) -> Path:
        """Write the pseudonyms that a recipient knows people by, as CSV: `id,pseudonym`."""
        return self._save("/v1/ids", out, owner=owner, recipient=to)

    def withdraw(
        self,
        ids: Ids = (),
        out: Place | None = None,
        *,
        from_file: Data | None = None,
        owner: str = DEFAULT_OWNER,
    ) -> results.Holders:
        """Take people out of all later copies of an owner's data. It cannot be undone.

        Each recipient who holds one gets `out/NAME/withdrawn.csv`, with the ids as it knows them.
        """
        people = people_ids(ids, from_file)
        folder = None if out is None else Path(out).expanduser()
        if folder:
            check_outputs([folder / NOTICE], [])
        found = self._run("Withdrawing", lambda: self.submit_withdrawal(people, owner=owner))
        inputs = [] if from_file is None else as_file(from_file).paths
        return write_notices(found, folder, inputs) if folder else found

    def holders(
        self, ids: Ids = (), *, from_file: Data | None = None, owner: str = DEFAULT_OWNER
    ) -> results.Holders:
        """Say which recipients were issued these people, and under which ids."""
        people = people_ids(ids, from_file)
        return self._run("Finding the holders", lambda: self.submit_holders(people, owner=owner))

    def issued_shares(self, to: str, *, owner: str = DEFAULT_OWNER) -> list[results.IssuedShare]:
        """List the people and columns that a recipient was issued, oldest first."""
        answer = self.gateway.get("/v1/recipient-shares", owner=owner, recipient=to)
        return [parse(results.IssuedShare, item) for item in answer["items"]]

    def withdrawals(self, *, owner: str = DEFAULT_OWNER) -> list[results.Withdrawal]:
        """List an owner's withdrawals, newest first."""
        answer = self.gateway.get("/v1/withdrawals", owner=owner)
        return [parse(results.Withdrawal, item) for item in answer["items"]]

    def report(self, attribution: str, out: Place) -> Path:
        """Write the evidence report of a trace, as HTML."""
        return self._save(f"{record_path('attributions', attribution)}/report", out, mode=0o666)

    def bundle(self, attribution: str, out: Place) -> Path:
        """Write a trace's signed bundle, which anybody can `verify`."""
        place = self._save(f"{record_path('attributions', attribution)}/bundle", out)
        log.warning(_DISCLOSURE)
        return place

    def share(
        self,
        dataset: str | Sequence[str],
        to: str | Iterable[str] = (),
        *,
        to_file: Data | None = None,
        terms: Data | None = None,
        days: float | None = None,
        sender: str | None = None,
    ) -> list[Share]:
        """Make each recipient a link to its own page. A name that has no copy is issued one."""
        datasets = [dataset] if isinstance(dataset, str) else list(dataset)
        if len(datasets) > 1 and any(dataset_path(x).startswith("/v1/studies") for x in datasets):
            raise InputError("A study has a page of its own. Share it by itself.")
        names, offer = recipient_names(to, to_file), offer_of(datasets, terms, days, sender)
        by_file = []
        for one in datasets:
            if said := [line for x in self._issuances(one, names) for line in x.warnings]:
                by_file.append(
                    ((x := self.gateway.get(dataset_path(one))).get("filename") or x["name"], said)
                )
        for warning in naming_files(by_file):
            log.warning(warning)
        path = f"{dataset_path(datasets[0])}/shares"
        batches = (names[start : start + _BATCH] for start in range(0, len(names), _BATCH))
        made = (self.gateway.post(path, offer | {"recipients": batch}) for batch in batches)
        return [parse(Share, item) for answer in made for item in answer["items"]]

    def shares(self, dataset: str) -> list[Share]:
        return self._list(Share, f"{dataset_path(dataset)}/shares")

    def direct_link(self, dataset: str, to: str, *, days: float = 7) -> Link:
        """Make a link that downloads a recipient's issued copy at once, with no page or terms."""
        body = {"recipient": to, "expires_in": round(days * 86400)}
        return parse(Link, self.gateway.post(f"{dataset_path(dataset)}/links", body))

    def link(self, id: str) -> Link:
        """Read the page or the direct link that has this id."""
        return parse(Link, self.gateway.get(record_path("shares", id)))

    def links(self, dataset: str) -> list[Link]:
        """List a dataset's pages and direct links, newest first."""
        return self._list(Link, f"{dataset_path(dataset)}/links")

    def working_links(self, to: str, *, dataset: str | None = None) -> list[Link]:
        """List a recipient's links that still work: all of them, or those to one dataset."""
        answer = self.gateway.get("/v1/links", **_links_query(to, dataset))
        return [parse(Link, item) for item in answer["items"]]

    def revoke_share(self, share: str) -> None:
        """Stop the page or the direct link that has this id."""
        self.gateway.delete(record_path("shares", share))

    def revoke_links(self, to: str, *, dataset: str | None = None) -> list[Link]:
        """Stop all of a recipient's links, or those to one dataset, and return them."""
        answer = self.gateway.delete("/v1/links", **_links_query(to, dataset))
        return [parse(Link, item) for item in answer["items"]]

    def receipt(self, dataset: str, to: str, out: Place) -> Path:
        """Write the signed receipt for a copy that has been downloaded or accepted."""
        return self._save(f"{dataset_path(dataset)}/receipt", out, mode=0o666, recipient=to)

    def public_key(self) -> str:
        """The key that checks this tenant's receipts and bundles, as PEM."""
        self.gateway.save("/v1/public-key", pem := io.BytesIO())
        return pem.getvalue().decode()

    def datasets(self, study: str | None = None) -> list[results.Dataset]:
        """List all the datasets, newest first, or those of the study with this id."""
        path = "/v1" if study is None else record_path("studies", study)
        return self._list(results.Dataset, f"{path}/datasets")

    def studies(self) -> list[results.Study]:
        """List the studies, newest first. Each issue of a changed folder is one."""
        return self._list(results.Study, "/v1/studies")

    def collections(self) -> list[results.Collection]:
        """The one with the latest release first. A separate dataset is in none."""
        releases: dict[str, list[results.Dataset]] = {}
        for dataset in self.datasets():
            if dataset.collection:
                releases.setdefault(dataset.collection, []).insert(0, dataset)
        return [results.Collection(id, own[0].owner, own) for id, own in releases.items()]

    def recipients(self, dataset: str) -> list[results.Recipient]:
        return self._list(results.Recipient, f"{dataset_path(dataset)}/copies")

    def models(self) -> list[results.Model]:
        return self._list(results.Model, "/v1/models")

    def attributions(self) -> list[Attribution]:
        return self._list(Attribution, "/v1/attributions")

    def audit(
        self,
        *,
        action: str | None = None,
        dataset: str | None = None,
        recipient: str | None = None,
        since: date | str | None = None,
        until: date | str | None = None,
    ) -> Iterator[results.AuditEntry]:
        """Who did what, newest first. A time with no zone is in UTC, and `until` is left out."""
        query = {"action": action, "dataset": dataset, "recipient": recipient}
        for name, moment in (("since", since), ("until", until)):
            query[name] = None if moment is None else _as_time(name, moment)
        given = {name: value for name, value in query.items() if value is not None}
        return (parse(results.AuditEntry, x) for x in self.gateway.items("/v1/audit", **given))

    def preview_deletion(self, dataset: str) -> results.Deletion:
        """Say whose copies could no longer be traced."""
        return parse(results.Deletion, self.gateway.get(f"{dataset_path(dataset)}/deletion"))

    def delete(self, dataset: str) -> None:
        """Destroy one dataset. The other releases of its collection keep their marks."""
        self.gateway.delete(dataset_path(dataset))

    def preview_erasure(self, owner: str) -> results.Erasure:
        """Count the datasets, copies and verdicts that erasing an owner would destroy."""
        return parse(results.Erasure, self.gateway.get("/v1/erasure", owner=owner))

    def erase(self, owner: str) -> None:
        """Destroy an owner's key, files and results. Their copies can never be traced again."""
        self.gateway.delete("/v1/owners", name=owner)

    @property
    def keys(self) -> Keys:
        return Keys(self)

    @property
    def webhooks(self) -> Webhooks:
        return Webhooks(self)

    def _issuances(
        self, dataset: str, names: Sequence[str], leave_out: bool = False
    ) -> list[Issuance]:
        """For names that have been checked."""
        done = []
        for start in range(0, len(names), _BATCH):
            batch = names[start : start + _BATCH]
            with self._bars(f"Issuing {counted(len(batch), 'copy', 'copies')}") as progress:
                done.append(self._submit_names(dataset, batch, leave_out).wait(progress=progress))
        return done

    def _any_limited(self, owner: str, names: Iterable[str]) -> bool:
        """Tell whether a spec has ever limited the share of any of these recipients."""
        with suppress(NotFound):
            asked = (
                self.gateway.get("/v1/recipient-shares", owner=owner, recipient=x) for x in names
            )
            return any(answer["ever_limited"] for answer in asked)
        return False

    def _run[T](self, title: str, submit: Callable[[], Job[T]]) -> T:
        job = submit()
        with self._bars(title) as progress:
            return job.wait(progress=progress)

    def _list[T](self, kind: type[T], path: str) -> list[T]:
        return [parse(kind, item) for item in self.gateway.items(path)]

    def _save(self, path: str, out: Place, mode: int = 0o600, **query: object) -> Path:
        place = Path(out).expanduser()
        check_outputs([place], [])
        with self._bars(f"Writing {place.name}") as progress:
            self.gateway.fetch(path, place, mode, progress, **query)
        return place

    def _write_copies(
        self, file: File, registered: Registered, paths: dict[str, Path]
    ) -> list[Path]:
        """Download each recipient's copy, and return the paths where it replaced other content."""
        # As with cp, a copy is no more readable than its original.
        mode = (file.path.stat().st_mode & 0o666 if file.path else 0) | 0o600
        route = f"{dataset_path(registered.dataset)}/copy"
        replaced: list[Path] = []
        for number, (recipient, path) in enumerate(paths.items(), 1):
            title = f"Writing copy {number:,} of {len(paths):,}, for {recipient}"
            places = file.paths_at(path)
            with self._bars(title) as bar, noting_replacement(places, replaced):
                if file.parcel:
                    fetch_fileset(self.gateway, route, places, mode, bar, recipient=recipient)
                else:
                    self.gateway.fetch(route, path, mode, bar, recipient=recipient)
                    if file.path:
                        index_like(file.path, path)
        return replaced


def _check_distinct(inputs: Iterable[Path | None], **outputs: Place | None) -> None:
    """Refuse outputs that cannot be written, or that are one file or one of the `inputs`."""
    places = {name: Path(place).expanduser() for name, place in outputs.items() if place}
    check_outputs(places.values(), inputs)
    if len({place.resolve() for place in places.values()}) < len(places):
        raise InputError(f"Give {' and '.join(f'`{name}`' for name in places)} a file each.")


def _largest(effects: Sequence[dict[str, float]]) -> dict[str, float]:
    return {name: max(x[name] for x in effects if name in x) for one in effects for name in one}


def _links_query(to: str, dataset: str | None) -> dict[str, str]:
    return {"recipient": to} if dataset is None else {"recipient": to, "dataset": dataset}


def _as_time(name: str, moment: date | str) -> str:
    try:
        return (moment if isinstance(moment, date) else datetime.fromisoformat(moment)).isoformat()
    except TypeError, ValueError:
        raise InputError(
            f"`{name}` takes a time such as 2026-03-01 or 2026-03-01T09:00Z, not {moment!r}."
        ) from None


def _new_sizes(files: Sequence[File], places: Sequence[dict[str, Path]]) -> dict[Path, int]:
    """A copy is about as large as its original. One that replaces a file frees that file's room."""
    sizes = zip((file.size for file in files), places, strict=True)
    return {path: size for size, paths in sizes for path in paths.values() if not path.exists()}


def _places(out: Path, names: Sequence[str], files: Sequence[File]) -> list[dict[str, Path]]:
    name, count = Counter(file.name for file in files).most_common(1)[0]
    if count > 1:
        raise InputError(f"Two files are named {name}, and so would their copies be. Rename one.")
    return [copy_paths(out, names, file.name) for file in files]
