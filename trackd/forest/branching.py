"""From gated leaves to the next forest: grow, weigh and prune, in one kernel."""

from trackd.arrays import Ints
from trackd.forest.arrays import Forest
from trackd.forest.births import Births
from trackd.forest.growing import Children, Gated, Numbering, grow
from trackd.forest.pruning import Pruning, prune
from trackd.forest.strain import most_leaves, next_level
from trackd.jit import inner, kernel
from trackd.weighting.cavity import cavity_weights


@inner
def strained(level: int, children: Children, rows: int, usual: Pruning) -> tuple[int, Pruning]:
    """The strain that these children cause, and how hard they are then pruned."""
    level = next_level(level, len(children.existence) + len(children.problem.claim), rows)
    most = most_leaves(level, usual.max_leaves)
    return level, Pruning(usual.threshold, most, usual.keep_since, usual.certain)


@kernel
def branch(
    forest: Forest,
    leaves: Gated,
    components: Gated,
    component_lineage: Ints,
    births: Births,
    numbering: Numbering,
    pruning: Pruning,
    level: int,
) -> tuple[Forest, Ints, Ints, int]:
    """With the cavity weighting. Returns what `prune` does, and the new level of strain."""
    children = grow(forest, leaves, components, births, numbering, pruning.threshold)
    level, pruning = strained(level, children, numbering.rows, pruning)
    weights = cavity_weights(children.problem)
    new, source, row = prune(forest, component_lineage, children, weights, pruning, numbering)
    return new, source, row, level
