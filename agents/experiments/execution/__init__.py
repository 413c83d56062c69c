"""Playing and scoring episodes: scheduling, back ends, training and replay."""
