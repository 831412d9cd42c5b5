import csv

from dyepack.domains.contract import Difference
from dyepack.domains.differences.listing import differences_csv


def test_formulas_are_disarmed_and_negative_numbers_are_not():
    found = [Difference("line 2", "=cmd()", "@x;=1", "-1.5", "-1+A1")]
    assert list(csv.reader(b"".join(differences_csv(found)).decode().splitlines())) == [
        ["where", "id", "column", "original", "copy"],
        ["line 2", "'=cmd()", "'@x;=1", "-1.5", "'-1+A1"],
    ]
