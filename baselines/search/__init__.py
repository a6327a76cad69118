"""`search`: the engine's walk over whole solutions, steered by an adaptive rule."""
