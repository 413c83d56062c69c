"""What the benchmark scripts share: the list of algorithms, flags, and Markdown tables."""

import argparse

import agents

# Names that stand for another algorithm, know more, or need a short horizon or a training.
_OTHERS = {"paper", "auto", "anytime", "blind", "oracle", "bayes"}
_OTHERS |= {"ppo", "recurrent-ppo", "a2c", "dqn", "sb3"}


def algorithms(env=None):
    return [name for name in agents.names(env) if name not in _OTHERS]


def parser(description, tables=()):
    made = argparse.ArgumentParser(description=description)
    made.add_argument("--quick", action="store_true", help="a tiny run, to see that it works")
    if tables:
        made.add_argument("--tables", nargs="+", choices=tables, default=tables)
    return made


def print_header(*titles):
    print("\n|", " | ".join(titles), "|\n|---|" + "---:|" * (len(titles) - 1))


def print_row(*cells):
    """Numbers are rounded to whole ones."""
    texts = (cell if isinstance(cell, str) else f"{cell:z,.0f}" for cell in cells)
    print("|", " | ".join(texts), "|", flush=True)


def short(env_id):
    return env_id.removesuffix("-v0")
