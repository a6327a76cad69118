"""The observations of Site-v0. `features.py` computes the built-in features."""

from typing import Any

import numpy as np
from gymnasium import spaces

from vnfgym.engine.arrays import BoolArray
from vnfgym.envs.features import Features, FeatureSelection
from vnfgym.envs.observations import Observation, unbatched
from vnfgym.envs.site.built_in_features import RAW_SITE_FEATURES, SITE_FEATURES
from vnfgym.envs.site.episode import SiteEpisode
from vnfgym.envs.site.features import StepFeatures
from vnfgym.envs.site.view import SiteView
from vnfgym.envs.sizes import Sizes
from vnfgym.envs.tables import FeatureTables, RowShapes, graph_arrays, graph_spaces


class SiteObserver:
    """Makes the observations and the views of episodes, padded to `sizes`."""

    def __init__(self, sizes: Sizes, features: Features | None) -> None:
        self.features = FeatureSelection(SITE_FEATURES, RAW_SITE_FEATURES, features)
        self._sizes = sizes
        self._padded_rows = _row_shapes(sizes.nodes, sizes.arcs, sizes.functions)

    def space(self) -> spaces.Space[Any]:
        groups = {group: self.features.space(group, rows) for group, rows in self._padded_rows.items()}
        return spaces.Dict({**groups, **graph_spaces(self._sizes, self._sizes.nodes + 1)})

    def built_in_tables(self, episode: SiteEpisode) -> FeatureTables:
        """Return the built-in features, which are 0 once the episode is over."""
        problem = episode.facts.problem
        real_rows = _row_shapes(len(problem.nodes), len(problem.arcs), len(problem.functions))
        tables = FeatureTables(self.features, 1, real_rows, self._padded_rows)
        if not episode.is_over:
            with np.errstate(divide="ignore", invalid="ignore"):
                tables.write(StepFeatures(episode).by_group())
        return tables

    def view(self, episode: SiteEpisode, tables: FeatureTables, allowed: BoolArray) -> SiteView:
        return SiteView(episode, self._sizes, {**tables.records, "action_mask": allowed[None]})

    def observe(self, episode: SiteEpisode, tables: FeatureTables, allowed: BoolArray) -> Observation:
        view = self.view(episode, tables, allowed) if self.features.has_functions else None
        batch = tables.chosen(view) | graph_arrays(episode.facts.problem, self._sizes)
        return {
            **{key: array.copy() for key, array in unbatched(batch).items()},
            "action_mask": allowed.astype(np.int8),
        }


def _row_shapes(nodes: int, arcs: int, functions: int) -> RowShapes:
    return {"nodes": (nodes,), "pools": (nodes, functions), "functions": (functions,), "arcs": (arcs,), "demand": ()}
