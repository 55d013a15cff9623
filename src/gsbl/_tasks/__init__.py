"""Each task builds its F and calls the engine."""
