"""The paper's algorithms, and the rotting-bandit algorithms that it cites.

Numbers are those of the arXiv version, 2111.13026. docs/paper.md says which algorithm belongs to
each theorem, and lists our corrections.

In the formulas, K is the number of arms, T the horizon, N_j the plays of arm j so far, f_j(n) the
bonus of a play that counts as the n-th, and F_j(n) = f_j(1) + … + f_j(n). A coupon pays r_j on
every ρ_j-th play, and ρ̄ is the least common multiple of the periods.
"""
