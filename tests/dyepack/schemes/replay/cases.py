"""Originals and models for the tests of the paper's schemes."""

import numpy as np

from dyepack import Fingerprinter, fit_model

KEY = bytes(range(32))
BOUNDED = {"paper": {}, "algorithm1": {}, "naive": {}, "hybrid": {"privacy_overlap": 0.3}}
EVERY_SCHEME = {**BOUNDED, "boneh-shaw": {}, "randomized-response": {}}


def genotypes(ceu_alleles, points=1000):
    return ceu_alleles[:, :points].sum(axis=2, dtype=np.int8)


def on_genotypes(ceu_alleles, scheme, person=0, points=1000, rate=0.1, key=KEY, **settings):
    panel = genotypes(ceu_alleles, points)
    settings = EVERY_SCHEME[scheme] | settings
    return Fingerprinter(panel[person], fit_model(panel), key, scheme, rate, **settings)


def wandering(seed, points, most_states, people=60):
    """An original and a model with another number of states at each point, gaps and breaks."""
    rng = np.random.default_rng(seed)
    states = rng.integers(1, most_states + 1, points)
    panel = rng.integers(0, 3, (people + 1, points)).cumsum(axis=1) % states
    panel[rng.random(panel.shape) < 0.05] = -1
    return panel[0], fit_model(panel[1:], states=states, starts=[points // 2])
