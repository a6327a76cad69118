"""The settings of a training that takes a moment, and has checkpoints at steps 0, 32 and 64."""

BRIEF = {
    "instances": "cost/pdh-small",
    "steps": 64,
    "validate_every": 32,
    "envs": 2,
    "rollout": 16,
    "batch_size": 32,
    "threads": 1,
    "workers": 0,
    "progress": False,
}
