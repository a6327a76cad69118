"""Record an agent's episode in one of the environments as an animated GIF."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium as gym

from vnfgym.formats.files import PathLike, prepare_output, write_atomically
from vnfgym.problem import InputError
from vnfgym.problem.fields import Size, checked

_LAST_FRAME_MS = 2000  # how long the final state is shown before the animation repeats


def animate(
    env: gym.Env[Any, Any], act: Callable[[Any], Any], path: PathLike, *, seed: int = 0, steps: int = 100
) -> None:
    """Write a GIF of one episode.

    Args:
        env: An environment that was made with `render_mode="rgb_array"`.
        act: A function from an observation to an action.
        path: The `.gif` file to write.
        seed: The seed of the episode.
        steps: The most steps to show.

    Raises:
        InputError: If the environment does not render, or the path is not a `.gif` file that can be written.
    """
    from PIL import Image

    steps = checked(Size, steps, name="steps")  # refuses anything but a whole number of at least 1
    if env.render_mode != "rgb_array":
        raise InputError('env: make it with render_mode="rgb_array"')
    if Path(path).suffix.lower() != ".gif":
        raise InputError(f"{path}: an animation is a .gif file")
    prepare_output(path)  # so that a path that cannot be written fails before the episode is played

    def frame() -> Image.Image:
        # A GIF has at most 256 colours, and `quantize` reduces the frame to those.
        return Image.fromarray(env.render()).quantize()  # type: ignore[arg-type]

    observation, _ = env.reset(seed=seed)
    frames = [frame()]
    for _step in range(steps):
        observation, _, terminated, truncated, _ = env.step(act(observation))
        frames.append(frame())
        if terminated or truncated:
            break

    frame_ms = 1000 // env.metadata["render_fps"]
    durations = [frame_ms] * (len(frames) - 1) + [_LAST_FRAME_MS]
    content = io.BytesIO()
    # `loop=0` makes the animation repeat for ever.
    frames[0].save(content, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0)
    write_atomically(path, content.getvalue())
