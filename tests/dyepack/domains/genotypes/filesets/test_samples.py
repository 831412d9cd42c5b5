import numpy as np
import pytest

from dyepack.domains.genotypes.filesets.samples import read_sample_file
from dyepack.files.sources import Source

PSEUDONYMS = {"Zoë A": "1", "dad": "2", "kid": "3", "mum": "4"}


@pytest.mark.parametrize(
    ("name", "encoding", "text", "recast"),
    [
        (
            "x.fam",
            "cp1252",
            "dad\tdad\t0\t0\t1\t-9\r\nf\tZoë A\t0\t0\t2\t-9\r\n\r\ndad\tkid\tdad\tmum\t1\t-9",
            "2\t3\t2\t4\t1\t-9\r\nf\t1\t0\t0\t2\t-9\r\n2\t2\t0\t0\t1\t-9\r\n",
        ),
        (
            "x.psam",
            "utf-16",
            '##x\n#IID\tSEX\tPAT\tMAT\n"dad"\tM\t0\t0\n"Zoë A"\tF\t0\t0\n"kid"\tM\t"dad"\tmum\n',
            '##x\n#IID\tSEX\tPAT\tMAT\n"3"\tM\t"2"\t4\n"1"\tF\t0\t0\n"2"\tM\t0\t0\n',
        ),
        (
            "x.sample",
            "utf-8-sig",
            "ID father mother sex\n0 D D D\ndad\t0\t0\t1\nZoë A\t0\t0\t2\nkid\tdad\tmum\t1\n",
            "ID father mother sex\n0 D D D\n3\t2\t4\t1\n1\t0\t0\t2\n2\t0\t0\t1\n",
        ),
    ],
)
def test_a_list_of_samples_is_read_and_recast_as_it_was_saved(name, encoding, text, recast):
    roll = read_sample_file(Source.from_bytes(text.encode(encoding), name))
    assert roll.names == ("dad", "Zoë A", "kid")
    assert roll.female.tolist() == [False, True, False]
    assert roll.trios.tolist() == [[2, -1, 0]]
    families = {"f"} if name == "x.fam" else set()
    assert set(roll.lineup().ids) == PSEUDONYMS.keys() | families
    assert b"".join(roll.rewrite(PSEUDONYMS, np.arange(3)[::-1])).decode(encoding) == recast
