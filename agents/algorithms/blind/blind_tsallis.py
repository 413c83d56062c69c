"""`blind-tsallis`: `tsallis-inf` on half the total reward, in batches of τ = ⌈(c²T/K)^(1/3)⌉.

It is for unknown f under which a batch earns, to within some c, what staying on its arm would. That
holds with c = 1 for coupons of any period, c = m for a step after m plays, and c = m − 1 under a
window. Only the last is known, so the others take c = 1 for τ. `batch` sets τ.

Guarantee: with n = ⌈T/τ⌉, at most 2τ(2√(Kn) + 10K ln n + 16) + cn against the best single arm,
which is Õ(K^(1/3)·T^(2/3)) for a fixed c. For a step it says nothing until T > Km³, and under
increasing loyalty there is none. docs/unknown.md has the argument.
"""

import math

import numpy as np

from agents.algorithms.adversarial import tsallis_inf
from agents.algorithms.adversarial.tsallis_inf import TsallisInf, choose
from agents.compiled import Algorithm, kernel
from fidelity_gym import Problem


def start(problem: Problem, *, batch: int | None = None) -> TsallisInf:
    if batch is None:
        cost = max((problem.window or 2) - 1, 1)
        batch = math.ceil((cost**2 * problem.horizon / problem.n_arms) ** (1 / 3))
    without_bonuses = Problem("loyalty", np.zeros((problem.n_arms, problem.horizon)))
    return tsallis_inf.start(without_bonuses, batch=batch)


@kernel
def learn(state: TsallisInf, t: int, arm: int, base: float, reward: float, key: int) -> None:
    tsallis_inf.learn(state, t, arm, reward / 2, reward, key)


ALGORITHM = Algorithm("blind-tsallis", start, choose, learn, unit_rewards=True)
