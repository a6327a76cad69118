"""Each environment's class docstring gives its whole contract, so that `help()` is enough to use it."""

import inspect
import re

import gymnasium as gym
import pytest
from gymnasium.envs.registration import load_env_creator

import vnfgym

HEADINGS = ["Actions", "Observations", "Rewards", "Episode end", "Options"]
ENV_IDS = [env_id for env_id, spec in gym.registry.items() if spec.namespace == vnfgym.__name__]


def class_and_sections(env_id):
    """Return an id's class, and the text under each heading of that class's own docstring."""
    env_class = load_env_creator(gym.spec(env_id).entry_point)
    _, *parts = re.split(r"^## (.+)$", inspect.cleandoc(env_class.__doc__), flags=re.MULTILINE)
    return env_class, dict(zip(parts[::2], parts[1::2], strict=True))


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_every_environment_is_documented_under_the_same_headings(env_id):
    _, sections = class_and_sections(env_id)
    assert list(sections) == HEADINGS


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_the_docstring_lists_exactly_the_options_of_the_constructor(env_id):
    env_class, sections = class_and_sections(env_id)
    listed = re.findall(r"^- `(\w+)`:", sections["Options"], flags=re.MULTILINE)
    assert sorted(listed) == sorted(inspect.signature(env_class).parameters)


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_the_docstring_names_every_key_of_the_observation(env_id):
    env_class, sections = class_and_sections(env_id)
    keys = env_class("cost/polska-small").observation_space.keys()
    assert [key for key in keys if f"`{key}`" not in sections["Observations"]] == []
