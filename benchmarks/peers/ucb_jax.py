"""Our `ucb` as a JAX `scan` over rounds and a `vmap` over seeds, with the seeds split by core."""

import os
import time

CORES, SEEDS = 2, 1024
os.environ["XLA_FLAGS"] = f"--xla_force_host_platform_device_count={CORES}"

import jax  # noqa: E402
import jax.numpy as jnp  # noqa: E402
from task import MEANS, OFFSETS, rounds  # noqa: E402

horizon, means, offsets = rounds() // SEEDS + 1, jnp.array(MEANS), jnp.array(OFFSETS)
level = 2 * jnp.log(len(MEANS) * horizon)


def step(state, chance):
    counts, sums = state
    indices = jnp.where(counts > 0, sums / counts + offsets + jnp.sqrt(level / counts), jnp.inf)
    played = jnp.arange(len(MEANS)) == jnp.argmax(indices)
    return (counts + played, sums + played * (chance < means)), None


def episode(key):
    zeros = jnp.zeros(len(MEANS))
    return jax.lax.scan(step, (zeros, zeros), jax.random.uniform(key, (horizon,)))[0][1].sum()


keys = jax.random.split(jax.random.key(0), (CORES, SEEDS // CORES))
run = jax.pmap(jax.vmap(episode)).lower(keys).compile()
start = time.perf_counter()
run(keys).block_until_ready()
print(SEEDS * horizon / (time.perf_counter() - start))
