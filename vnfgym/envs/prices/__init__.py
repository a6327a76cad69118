"""Steering by prices: an agent sets prices, and the engine routes each demand at those prices.

| Module | Job |
|---|---|
| `env`, `vector`, `rollouts` | Price-v0 as a single, a vector and a rollout environment. Start with `env` |
| `cohort`, `actions` | episodes of Price-v0 that share an instance, and the layout of their actions |
| `observations`, `built_in_features`, `state_features` | what the agent of Price-v0 sees |
| `episodes` | `PriceEpisodes`, the same dynamics as the released checkpoints of `env = "prices"` see them |
| `steering`, `levels`, `options` | the dynamics: from an action to prices, and the steps of an episode |
| `construction`, `routing`, `parameters`, `history` | serving demands at those prices |
| `features`, `set_cover` | the features that describe the later demands and the lookahead |
"""
