"""J-PDA: a known number of labelled targets, frame by frame.

    Psi(h_1:N, g) = Psi_FA(g) * prod_n Psi_BMD_n(h_n, g)

It is J-IPDA without births, and with targets that are certain to exist.
"""

from trackd.config import Config
from trackd.filters.jipda import Jipda
from trackd.forest.known import without_births


class Jpda(Jipda):
    def __init__(self, config: Config) -> None:
        super().__init__(without_births(config), certain=True)
