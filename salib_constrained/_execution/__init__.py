"""Running a model: workers, checkpoints, seeds and outside programs."""
