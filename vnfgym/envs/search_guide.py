"""Use a policy of Search-v0 to guide the `search` method.

Search-v0 is the environment in which an agent steers a local search. A site is a function on a node.

`search` is a local search that closes and opens sites, and a guide gives it prior weights for those moves. This guide
shows the policy the search's current solution as an observation of Search-v0, and reads the priors from the logits of
the close and open actions.
"""

from collections.abc import Callable

import numpy as np

from vnfgym.engine.arrays import FloatArray
from vnfgym.engine.local_search.guides import MoveGuide, MovePriors
from vnfgym.engine.local_search.search import LocalSearch
from vnfgym.envs.features import Features
from vnfgym.envs.observations import Observation
from vnfgym.envs.search.episode import SearchEpisode
from vnfgym.envs.search.observations import SearchObserver
from vnfgym.envs.sizes import padded_sizes
from vnfgym.problem import Instance

_LOWEST_LOGIT = -50  # relative to the highest, so that no move has a prior of exactly 0


def make_search_guide(
    instance: Instance, logits_of: Callable[[Observation], FloatArray], steps: int, features: Features | None = None
) -> MoveGuide:
    """Let a policy of Search-v0 suggest which sites the method `search` opens and closes.

    Args:
        instance: The instance to be solved.
        logits_of: A function from one observation of Search-v0, padded to the instance, to a logit for each action.
        steps: The length of the episodes on which the policy was trained.
        features: The option `features` that it was trained with.

    Returns:
        A value for the option `guide` of `search`.

    Raises:
        InputError: If `features` names an unknown column.
    """
    sizes = padded_sizes([instance])
    observer = SearchObserver(sizes, steps, features)
    # The actions of Search-v0 begin with two blocks, to close and to open sites, each with a row for each node.
    # Column 0 is for all the node's sites, and column f + 1 for function f.
    blocks_shape = (2, sizes.nodes, sizes.functions + 1)
    real_columns = len(instance.functions) + 1  # with no functions, the padding still adds a column for one

    def guide(search: LocalSearch) -> MovePriors:
        # The observer needs an episode, so wrap the search in a new one. That leaves the search as it is, and the
        # policy always sees an episode's first step.
        episode = SearchEpisode(search)
        logits = logits_of(observer.observe(episode, episode.action_mask(sizes)))
        blocks = logits[: np.prod(blocks_shape)].reshape(blocks_shape)
        close_logits, open_logits = blocks[..., :real_columns]
        return MovePriors(_priors(close_logits), _priors(open_logits))

    return guide


def _priors(logits: FloatArray) -> FloatArray:
    """Return (nodes, functions + 1) weights in proportion to the policy's probabilities.

    The search compares nodes only within a column, so each column is scaled to make its largest weight 1.
    """
    return np.asarray(np.exp(np.maximum(_LOWEST_LOGIT, logits - logits.max(axis=0))))
