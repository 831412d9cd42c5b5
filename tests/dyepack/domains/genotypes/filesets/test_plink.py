"""Valid PLINK files that are easy to take for damaged ones, or hard to write on some systems."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from dyepack.domains.genotypes.filesets import packed
from tests.dyepack.domains.genotypes import conversions
from tests.dyepack.domains.genotypes.filesets import tools

# On macOS, opening /dev/fd/N duplicates the descriptor, so both share one offset. This makes
# Linux's fopen do the same, also through a symbolic link.
SHARED_OFFSETS = r"""
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdio.h>
#include <unistd.h>

FILE *fopen(const char *path, const char *mode) {
    char target[256] = "";
    int number;
    if (sscanf(path, "/dev/fd/%d", &number) == 1
        || (readlink(path, target, 255) > 0 && sscanf(target, "/dev/fd/%d", &number) == 1)) {
        fputs("shared an offset\n", stderr);
        return fdopen(dup(number), mode);
    }
    FILE *(*usual)(const char *, const char *) = dlsym(RTLD_NEXT, "fopen");
    return usual(path, mode);
}
FILE *fopen64(const char *path, const char *mode) { return fopen(path, mode); }
"""
COPY_WITHOUT_MEMFD = f"""
import os, pathlib, sys
from {tools.__package__} import tools
vars(os).pop("memfd_create", None)
dataset = tools.Dataset(pathlib.Path(sys.argv[1]))
dataset.copy(dataset.marks(), pathlib.Path(sys.argv[2]))
"""


@pytest.mark.parametrize("people", [40, 41, 42, 43])
def test_a_bed_is_read_when_its_last_sample_is_homozygous_a1_throughout(people, tmp_path):
    """With rare variants, and A1 as the common allele, that sample has the bits of padding."""
    states = np.random.default_rng(people).binomial(2, 0.93, (400, people)).astype(np.int8)
    states[:, -1] = 2
    (tmp_path / "c.bed").write_bytes(b"\x6c\x1b\x01" + packed.pack(states).tobytes())
    (tmp_path / "c.bim").write_text("".join(f"1 rs{n} 0 {99 * n} A G\n" for n in range(1, 401)))
    (tmp_path / "c.fam").write_text("".join(f"f{n} p{n} 0 0 0 -9\n" for n in range(people)))
    assert tools.Dataset(tmp_path / "c.bed").read.summary.people == people


@pytest.mark.skipif(sys.platform != "linux", reason="It makes Linux behave as macOS does.")
def test_a_multiallelic_pgen_is_copied_where_descriptors_share_offsets(cohort, program, tmp_path):
    meta, header, rows = conversions.parse((cohort["vcf"].parent / "plain.vcf").read_bytes())
    for row in rows[::50]:
        row[4] += "," + min(set("ACGT") - {row[3], row[4]})
        row[9] = "1|2"
    (tmp_path / "c.vcf").write_bytes(conversions.write(meta, header, rows))
    main = tools.convert(tmp_path / "c.vcf", "pgen", tmp_path / "c")
    (tmp_path / "shared.c").write_text(SHARED_OFFSETS)
    library = tmp_path / "shared.so"
    tools.run(program("cc"), "-shared", "-fPIC", "-o", library, tmp_path / "shared.c", "-ldl")

    done = subprocess.run(
        [sys.executable, "-c", COPY_WITHOUT_MEMFD, main, tmp_path / "shared"],
        env=os.environ | {"LD_PRELOAD": str(library)},
        cwd=next(x for x in Path(__file__).parents if x.name == "tests").parent,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0 and "shared an offset" in done.stderr, done.stderr[-2000:]
    dataset = tools.Dataset(main)
    usual = dataset.copy(dataset.marks(), tmp_path / "usual")
    assert (tmp_path / "shared/c.pgen").read_bytes() == usual.read_bytes() != main.read_bytes()
