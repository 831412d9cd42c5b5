from html.parser import HTMLParser

from dyepack_gateway.evidence.report import report_html
from tests.dyepack_gateway.evidence.attributions import attribution


class Report(HTMLParser):
    def __init__(self, found):
        super().__init__()
        self.tags, self.addresses, self._pieces = set(), [], []
        self.feed(report_html(found))
        self.text = " ".join(" ".join(self._pieces).split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("href", "src")]

    def handle_data(self, data):
        self._pieces.append(data)


def test_it_holds_what_a_reader_needs_to_judge_and_reproduce_it():
    text = Report(attribution({"lab-a": 0.5, "lab-b": 31.4})).text
    for expected in (
        "This leak came from the copy issued to lab-b.",
        "any innocent recipient is at most 1 in 1,000",
        "lab-b not measured 4 March 2026, 05:06:07 UTC",
        "Threshold 3.3 Score lab-b accused 31.4 lab-a not accused 0.5",
        "5e" * 32,
        "Size 7,690 variants Matched 99.9% of the leak",
        "not the probability of guilt",
        "Over ten different traces, the limit is 1 in 100.",
        "whose copy leaked, not who leaked it or why",
        "no proof against an owner who lies",
        "dyepack 0.1.0 Method sites, version 1",
        "dyepack trace LEAK --dataset ds_1 --false-accusation 0.001",
    ):
        assert expected in text


def test_it_is_self_contained():
    report = Report(attribution({"lab-a": 9.0}))
    assert "svg" in report.tags
    assert "script" not in report.tags
    assert report.addresses == ["data:,"]
    assert "url(" not in report.text and "@import" not in report.text


def test_names_and_messages_stay_text():
    name = "<b>R&D</b>"
    texts = dict.fromkeys(("owner", "filename", "leak_filename", "matched_by"), name)
    report = Report(attribution({name: 9.0}, warnings=[name], **texts))
    assert "b" not in report.tags
    # The sentence, the table, the chart, the warning, and the four above.
    assert report.text.count(name) == 8


def test_an_inconclusive_report_on_a_crowd_names_nobody():
    text = Report(attribution({f"lab-{n}": n / 10 for n in range(40)})).text
    assert "not strong enough to name anyone" in text
    assert "The leak covers only 4% of the sites." in text
    assert "What would help" in text
    assert "lab-" not in text


def test_a_scheme_without_a_bound_claims_none():
    text = Report(attribution({"lab-a": 0.0}, log10_threshold=None)).text
    assert "Nobody is accused" in text
    assert "1 in 1,000" not in text and "lab-a" not in text


def test_the_report_says_what_each_carrier_gave_and_where():
    marks = {"recipient": "lab-a", "carrier": "marks", "log10_evidence": 2.0, "summary": "Few."}
    marks |= {"found_in": [], "workings": {}}
    place = {"file": "<b>.ipynb", "count": 4, "lines": [7, 8, 9, 31]}
    ids = marks | {"carrier": "pseudonyms", "log10_evidence": 11.25, "found_in": [place]}
    page = report_html(attribution({"lab-a": 12.0, "lab-b": 0.0}, carriers=[marks, ids]))
    assert "<td>Pseudonyms</td>" in page and "<td>11.2</td>" in page
    assert "4 in &lt;b&gt;.ipynb, lines 7–9, 31" in page
    assert "each carrier" not in report_html(attribution({"lab-a": 12.0}, carriers=[marks]))


def test_a_verdict_that_tested_nobody_says_so_and_gives_a_command_that_works():
    changes = {"log10_threshold": None, "method": None, "warnings": ["No copy is on record."]}
    text = Report(attribution({}, recipients=1, **changes) | {"recipients": 0}).text
    assert "no recipient could be tested" in text and "No copy is on record." in text
    assert not [x for x in ("None", "not strong enough", "more marks", "--dataset") if x in text]


def test_each_file_of_a_leak_is_listed_with_its_digest():
    files = [{"filename": f"chr{n}.vcf", "sha256": f"0{n}" * 32} for n in (1, 2)]
    text = Report(attribution({"lab-a": 9.0}, leak_files=files)).text
    assert f"File 2 of 2 chr2.vcf SHA-256 {'02' * 32}" in text
    assert "could forge a leak" in text


def test_it_shows_the_maps_that_were_undone():
    found = attribution({"lab-a": 9.0})
    assert "What was undone" not in Report(found).text
    age = {"column": "age", "leak_column": "<z>", "kind": "logged", "formula": "2 × ln(x)"}
    assert "age logged <z> = 2 × ln(x)" in Report({**found, "maps": [age]}).text
