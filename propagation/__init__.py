"""Path geometry and the ionosphere: physics, with no I/O."""
