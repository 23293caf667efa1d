"""The cardinalised intensity filter: unlabelled targets whose number has any law G.

    Psi(h, g_1:L) = Psi_FA(g_1:L) * G( int p(x) h(x) prod_l Psi_BMD_l(g_l | x) dx )

It is the iFilter with that law carried from frame to frame. See `forest.cardinality`.
"""

from trackd.config import Config
from trackd.filters.ifilter import IFilter


class Cphd(IFilter):
    def __init__(self, config: Config) -> None:
        super().__init__(config, counted=True)
