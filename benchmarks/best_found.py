"""How often the search behind `best_found` reaches the optimum, just inside the exact limit.

`regret.best_found` would return the optimum here, so it is told that the optimum costs too much.
"""

import time
from unittest import mock

import numpy as np
from common.script import parser, print_header, print_row

from fidelity_gym import Problem, regret


def tabled(model, n_arms, m):
    def draw(rng):
        f = rng.random((n_arms, m))
        f = [f, np.sort(f), np.sort(f)[:, ::-1]][rng.integers(3)]
        return Problem(model, f, window=m, horizon=int(rng.choice([100, 300, 1000])))

    return draw


def satiation(rng):
    keywords = {"retention": rng.uniform(0.3, 0.9, 3), "influence": rng.uniform(0.2, 1, 3)}
    return Problem("satiation", n_arms=3, horizon=13, **keywords)


KINDS = {
    "Delay, K = 6, m = 12": tabled("delay", 6, 12),
    "Window, K = 3, m = 14": tabled("window", 3, 14),
    "Window, K = 7, m = 8": tabled("window", 7, 8),
    "Satiation, K = 3, T = 13": satiation,
}


def main():
    flags = parser(__doc__)
    flags.add_argument("--trials", type=int, default=10, help="problems of each kind")
    flags.add_argument("--seed", type=int, default=1, help="0 was used to develop the search")
    given = flags.parse_args()
    kinds = {"Delay, K = 3, m = 4": tabled("delay", 3, 4)} if given.quick else KINDS
    print_header("Problems", "Optimum reached", "Largest shortfall", "CPU seconds a search")
    for name, draw in kinds.items():
        rng, shortfalls, seconds = np.random.default_rng([given.seed, *name.encode()]), [], []
        for _ in range(1 if given.quick else given.trials):
            problem = draw(rng)
            means, start = rng.uniform(0.3, 0.7, problem.n_arms), time.process_time()
            with mock.patch.object(type(problem.rules), "why_too_costly", return_value="it does"):
                found = regret.best_found(problem, means).value
            seconds.append(time.process_time() - start)
            shortfalls.append(1 - found / regret.best_sequence(problem, means).value)
        reached = f"{np.sum(np.array(shortfalls) < 1e-10)} of {len(shortfalls)}"
        print_row(name, reached, f"{max(*shortfalls, 0):.4%}", f"{np.median(seconds):.1f}")


if __name__ == "__main__":
    main()
