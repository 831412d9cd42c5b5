"""Change or forbid every guess that is made in reading a table."""

from weakref import WeakKeyDictionary

from dyepack.files.encodings import Encoding, find_encoding
from dyepack.tabular.columns import BLANKS
from dyepack.tabular.headers import data_between

_FORMATS = "dyepack.tabular.formats"


def guess_differently(patch):
    """As a later release might: a table loses its first and last rows, and no sheets are joined."""

    def narrower(*rows):
        return data_between(*rows)[1:-1]

    def windows(start, name):
        return (
            Encoding("cp1252")
            if (found := find_encoding(start, name)) == Encoding("utf-8")
            else found
        )

    patch.setattr(f"{_FORMATS}.csv.table.data_between", narrower)
    patch.setattr(f"{_FORMATS}.arrow.data_between", narrower)
    patch.setattr(f"{_FORMATS}.xlsx.guessing._person_column", lambda block: None)
    patch.setattr(f"{_FORMATS}.xlsx.guessing._same_header", lambda block, main: False)
    patch.setattr(f"{_FORMATS}.xlsx.guessing.key_column", lambda *given: None)
    patch.setattr("dyepack.tabular.table.guess_blanks", lambda column: BLANKS | {"bird07"})
    patch.setattr("dyepack.files.encodings.find_encoding", windows)


def forbid_guesses(patch):
    def guess(*given):
        raise AssertionError("A guess was made.")

    patch.setattr(f"{_FORMATS}.csv.guessing._GUESSED", WeakKeyDictionary())
    for name in (
        f"{_FORMATS}.csv.guessing._best_guess",
        f"{_FORMATS}.csv.table.data_between",
        f"{_FORMATS}.arrow.data_between",
        f"{_FORMATS}.xlsx.table._guessed_table",
        f"{_FORMATS}.xlsx.table.find_id_columns",
        "dyepack.tabular.table.guess_blanks",
        "dyepack.tabular.table.read_times",
        "dyepack.files.encodings.find_encoding",
        "dyepack.files.text._newline",
    ):
        patch.setattr(name, guess)
