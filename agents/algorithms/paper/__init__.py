"""The paper's algorithms, and the rotting-bandit algorithms that it cites."""
