"""A streamed table through the command line and a real stack."""

import pandas as pd
import pytest

from tests.dyepack.domains.streamed.tables import save, visits
from tests.end_to_end.running import Up


@pytest.mark.slow
def test_a_large_table_is_issued_listed_traced_and_withdrawn_from(tmp_path):
    frame, file, out = visits(), tmp_path / "visits.csv", tmp_path / "out"
    file.write_bytes(save(frame))
    issue = "issue", file, "--to=a", "--pseudonyms", "--shuffle", "--rate=0.1", "--out", out
    with Up(tmp_path / "data", DYEPACK_MAX_HELD_CELLS=40_000) as up:
        up.cli.run(*issue)
        copy = pd.read_csv(out / "a/visits.csv")
        up.cli.run("ids", "--to=a", "--out", tmp_path / "ids.csv")
        real = pd.read_csv(tmp_path / "ids.csv").set_index("pseudonym").id
        assert sorted(copy.patient_id.map(real)) == sorted(frame.patient_id)

        copy[700:720].to_csv(leak := tmp_path / "leak.csv", index=False)
        assert up.cli.json("trace", leak)["accused"] == ["a"]

        gone = list(frame.patient_id[:20])
        up.cli.run("withdraw", *gone, "--out", tmp_path / "gone")
        assert sorted(pd.read_csv(tmp_path / "gone/a/withdrawn.csv").id.map(real)) == gone
        up.cli.run(*issue[:-1], tmp_path / "later")
        later = pd.read_csv(tmp_path / "later/a/visits.csv")
        assert later.equals(copy[~copy.patient_id.map(real).isin(gone)].reset_index(drop=True))
