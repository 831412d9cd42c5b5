"""`dyepack examples`."""

import tempfile
from pathlib import Path

import click

from dyepack.errors import InputError
from dyepack_cli import options
from dyepack_cli.terminal import say
from dyepack_client.atomic import atomic_file


@click.command(short_help="Write sample files, and a small study, into DIR.")
@click.argument("folder", metavar="DIR", type=options.FOLDER)
def examples(folder: Path) -> None:
    """Write sample files of each kind of data, and a small study, into DIR."""
    from dyepack.domains.genotypes import examples as genotypes
    from dyepack.domains.locations import examples as locations
    from dyepack.domains.tables import examples as tables
    from dyepack.releases.examples import write_study

    writers = [family.write_examples for family in (genotypes, locations, tables)]
    with tempfile.TemporaryDirectory() as scratch:
        samples = {
            folder / path.relative_to(scratch): path.read_bytes()
            for write in (tables.write_visits, *writers, write_study)
            for path in write(Path(scratch))
        }
    for path, content in samples.items():
        # A file called me.vcf may well be someone's real genome.
        if path.exists() and not (path.is_file() and path.read_bytes() == content):
            raise InputError(f"{path} exists, and is not the sample. Choose another folder.")
    for path, content in samples.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_file(path, 0o666) as file:
            file.write(content)
        say(str(path))
