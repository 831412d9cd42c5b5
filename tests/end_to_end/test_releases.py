"""What a later release keeps, and what its owner is told, through the commands and the client."""

from dyepack_client import Client
from tests.dyepack.domains.tables.frames import as_bytes, clinic, frame


def test_a_file_of_new_people_is_warned_of_before_any_copy_is_written(cli, tmp_path):
    for year in 1, 2, 3:
        table = clinic(400, seed=year)
        table[["visit_id", "patient_id"]] = "ABCD"[year] + table[["visit_id", "patient_id"]]
        (tmp_path / f"{year}.csv").write_bytes(as_bytes(table))
    client, out = (
        Client(cli.settings["DYEPACK_URL"], cli.settings["DYEPACK_API_KEY"]),
        tmp_path / "b",
    )
    for owner in "by command", "by client":
        client.register(tmp_path / "1.csv", owner=owner, pseudonyms=True, exact=True)

    first = cli.run("issue", "2.csv", "--owner=by command", "--to=a", "--out=a").stderr
    first = " ".join(first.split()).split("Warning: ")[1]
    assert first.startswith("Nothing is inherited: 2.csv") and "--pseudonyms and --exact" in first

    heard = []
    copies = client.issue(
        tmp_path / "3.csv",
        "b",
        out,
        owner="by client",
        on_registered=lambda x: heard.append((x.raw["warnings"][0], list(out.rglob("*.csv")))),
    )
    assert heard == [(copies.warnings[0], [])]
    assert copies.warnings[0].startswith("Nothing is inherited: 3.csv")


def test_keep_adds_up_and_the_same_command_can_be_given_again(cli, tmp_path):
    table = clinic(900)
    (tmp_path / "first.csv").write_bytes(as_bytes(table[:500]))
    (tmp_path / "all.csv").write_bytes(as_bytes(table))
    cli.run("issue", "first.csv", "--keep=glucose", "--rate=0.02", "--to=a", "--out=out")
    for name in "ab":
        cli.run("issue", "all.csv", "--keep=cost", f"--to={name}", "--out=out")
        changed = (frame((tmp_path / "out" / name / "all.csv").read_bytes()) != table).any()
        assert changed.weight_kg and not changed.glucose and not changed.cost
