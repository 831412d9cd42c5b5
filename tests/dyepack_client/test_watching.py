from dyepack_client.watching import naming_files


def test_each_warning_names_its_files_once():
    said = [
        ("a.csv", ["It is short.", "a.csv, line 3: a cell is odd.", "It overlaps data.csv."]),
        ("b.csv", ["It is short.", "It is short."]),
        ("data", ["The data is sparse."]),
    ]
    assert naming_files(said) == [
        "a.csv and 1 other file: It is short.",
        "a.csv, line 3: a cell is odd.",
        "a.csv: It overlaps data.csv.",
        "data: The data is sparse.",
    ]
