"""An episode as a moving picture."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium as gym

from vnfgym.formats.files import PathLike, prepare_output, write_atomically
from vnfgym.problem import InputError
from vnfgym.problem.fields import Size, checked


def animate(
    env: gym.Env[Any, Any], act: Callable[[Any], Any], path: PathLike, *, seed: int = 0, steps: int = 100
) -> None:
    """Write a GIF of one episode, or of its first `steps`. The environment needs `render_mode="rgb_array"`."""
    from PIL import Image

    steps = checked(Size, steps, "steps")
    if env.render_mode != "rgb_array":
        raise InputError('env: make it with render_mode="rgb_array"')
    if Path(path).suffix.lower() != ".gif":
        raise InputError(f"{path}: an animation is a .gif file")
    prepare_output(path)

    def frame() -> Image.Image:
        return Image.fromarray(env.render()).quantize()  # type: ignore[arg-type]

    observation, frames, is_over = env.reset(seed=seed)[0], [frame()], False
    while len(frames) <= steps and not is_over:
        observation, _, terminated, truncated, _ = env.step(act(observation))
        frames.append(frame())
        is_over = terminated or truncated
    content, durations = io.BytesIO(), [1000 // env.metadata["render_fps"]] * (len(frames) - 1) + [2000]
    frames[0].save(content, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0)
    write_atomically(path, content.getvalue())
