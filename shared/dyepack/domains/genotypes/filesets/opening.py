"""Open a fileset with the reader for its format, loading that format's library only then."""

from dyepack.domains.genotypes.filesets.fileset import BinaryFileset
from dyepack.domains.genotypes.filesets.members import FilesetFiles, find_fileset
from dyepack.domains.genotypes.filesets.plink import bed
from dyepack.errors import InputError
from dyepack.files.sources import Source, read_start
from dyepack.files.text import TextFile


def require_fileset(source: Source) -> FilesetFiles:
    """Find the fileset in a registered file. It is an error if there is none."""
    members = find_fileset(source)
    if members is None:
        raise InputError(f"{source.name} is not the fileset that was registered.")
    return members


def open_binary_fileset(members: FilesetFiles) -> BinaryFileset:
    """Open a .bed, .pgen or BGEN, and refuse forms of them that cannot be read."""
    if members.kind == "bgen":
        from dyepack.domains.genotypes.filesets.bgen.files import Bgen

        return Bgen(members)
    start = read_start(members.main, len(bed.START))
    if "samples" not in members.files or "variants" not in members.files:
        raise InputError(f"{members.main.name} is PLINK's. Give it the ending .bed or .pgen.")
    if start == bed.START:
        return bed.Bed(members)
    if start.endswith(b"\0"):
        raise InputError(
            f"{members.main.name} has a row for each sample, as early versions of PLINK wrote it. "
            "Write it again with plink2 --make-bed."
        )
    from dyepack.domains.genotypes.filesets.plink.pgen import Pgen

    return Pgen(members)


def bcf_text(members: FilesetFiles) -> TextFile:
    """Open a BCF so that it reads as the text of a VCF."""
    from dyepack.domains.genotypes.filesets.htslib.bcf import open_bcf

    return open_bcf(members)
