"""Labelled targets in a swarm of unlabelled ones.

    Psi = Psi_FA(g) * prod_n (1 - chi_n + chi_n Psi_BMD_n(h_n, g)) * G( Psi_BMD(h, g) )

The swarm is the CPHD's. Each labelled target is a tree that never returns to its intensity. It
exists with the probability chi_n that the config gives it, and if it does, it never ends.
"""

from trackd.config import Config
from trackd.filters.ifilter import IFilter
from trackd.forest.known import names_of


class Hybrid(IFilter):
    def __init__(self, config: Config) -> None:
        super().__init__(config, counted=True, labelled=list(names_of(config)))
