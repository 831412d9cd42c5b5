"""Phased genotypes for tests, read without the code under test."""

import gzip

import numpy as np


def read_alleles(path):
    """A gzipped VCF of phased calls and nothing else, as (people, points, 2)."""
    with gzip.open(path, "rt") as lines:
        rows = [line.rstrip("\n").split("\t", 9)[9][::2] for line in lines if line[0] != "#"]
    alleles = np.frombuffer("".join(rows).encode(), np.uint8) - ord("0")
    return alleles.reshape(len(rows), -1, 2).transpose(1, 0, 2).astype(np.int8)
