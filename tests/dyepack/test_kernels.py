import os
import subprocess
import sys

CALLEE = """
from dyepack.kernels import njit

@njit(cache=True)
def factor():
    return {factor}
"""
CALLER = """
from callee import factor
from constants import OFFSET
from dyepack.kernels import njit

@njit(cache=True)
def total():
    return factor() + OFFSET

print(total(), sum(total.stats.cache_hits.values()))
"""


def test_a_change_in_another_file_is_seen_and_no_change_is_a_cache_hit(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)

    def run(factor, offset):
        (tmp_path / "callee.py").write_text(CALLEE.format(factor=factor))
        (tmp_path / "constants.py").write_text(f"OFFSET = {offset}")
        command = [sys.executable, "-B", tmp_path / "caller.py"]
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output(command, env=env, text=True).split()

    runs = [run(1, 10), run(1, 10), run(2, 10), run(2, 20)]
    assert runs == [["11", "0"], ["11", "1"], ["12", "0"], ["22", "0"]]
