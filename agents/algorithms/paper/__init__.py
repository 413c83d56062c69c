"""The paper's algorithms, and the rotting-bandit algorithms that it cites.

Numbers are those of the preprint, arXiv:2111.13026. docs/paper.md lists our corrections.

    Result         Setting                                  File
    Theorem 1      increasing loyalty, stochastic           ucb.py
    Section 4.1    decreasing loyalty, stochastic           raw_ucb.py, fewa.py, swa.py
    Theorem 3      decreasing loyalty, adversarial          exp4.py
    Theorem 4      coupon loyalty, stochastic               ucb.py
    Theorem 5      coupon loyalty, adversarial              exp3.py
    Theorem 6      increasing subscription, stochastic      explore_commit.py
    Theorem 8      step subscription, adversarial           batch_exp3.py
    Theorem 9      decreasing subscription, stochastic      periodic_commit.py
    Theorem 10     decreasing subscription, adversarial     lazy_ewa.py
    Theorem 11     coupon subscription, stochastic          batch_ucb.py
    Theorem 12     coupon subscription, adversarial         batch_exp3.py
    6.2 and 7.2    remarks on gap-dependent exploration     successive_elimination.py

In the formulas, K is the number of arms, T the horizon, N_j the plays of arm j so far, f_j(n) the
bonus of a play that counts as the n-th, and F_j(n) = f_j(1) + … + f_j(n). A coupon pays r_j on
every ρ_j-th play, and ρ̄ is the least common multiple of the periods.
"""
