"""What the text layer adds to a plain copy: `python -m tests.benchmarks.bench_text`."""

import shutil
import tempfile
from pathlib import Path

from dyepack.files.edits import apply_edits
from dyepack.files.sources import Source
from dyepack.files.text import open_text
from tests.benchmarks.measuring import best_times, report

ROWS = 600_000


def main():
    with tempfile.TemporaryDirectory() as folder:
        original, copy = Path(folder, "original.txt"), Path(folder, "copy.txt")
        rows = [b"rs%07d\t12\t%09d\tAG\n" % (row, 97 * row) for row in range(ROWS)]
        original.write_bytes(b"".join(rows))
        width = len(rows[0])

        def copy_bytes():
            with original.open("rb") as source, copy.open("wb") as target:
                shutil.copyfileobj(source, target, 1 << 20)

        def render(marks):
            ends = range(width - 1, ROWS * width, ROWS // marks * width)
            text = open_text(Source.from_path(original))
            edits = ((end - 2, end, b"GG") for end in ends)
            with copy.open("wb") as target:
                target.writelines(text.pack(apply_edits(text.chunks(), edits)))

        for marks in (600, 12_000):
            seconds, plain = best_times((lambda marks=marks: render(marks), copy_bytes), 15)
            report(
                f"{marks:,} edits of {ROWS:,} made-up rows, over a plain copy",
                seconds / plain,
                at_most=3,
                detail=f"{seconds * 1000:.1f} ms against {plain * 1000:.1f} ms",
            )


if __name__ == "__main__":
    main()
