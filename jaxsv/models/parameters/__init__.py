"""Where parameters live: their supports, their coordinates, and their priors' scale and mass."""
