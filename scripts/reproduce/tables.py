"""What the reproductions share: their command line, and tables in the manual's form."""

import argparse
import logging
from collections.abc import Callable, Iterable, Sequence

Rows = Iterable[Sequence[object]]


def beside(ours: float, theirs: float | None, digits: int = 2) -> str:
    """Our figure, and the source's if it has one."""
    return f"{ours:.{digits}f}" + ("" if theirs is None else f" / {theirs:.{digits}f}")


def print_table(rows: Rows) -> None:
    """The first row is the heading."""
    for number, row in enumerate(rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
        if not number:
            print("|" + "---|" * len(row))
    print()


def main(about: str, functions: Iterable[Callable[..., Rows]]) -> None:
    """Run the experiments that the command line names, or all of them."""
    experiments = {function.__name__: function for function in functions}
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(experiments)}; by default all")
    parser.add_argument("--draws", type=int, help="noise draws or random starts, in place of each one's own number")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(experiments):
        parser.error(f"no experiment is named {', '.join(unknown)}")
    logging.disable(logging.WARNING)
    for name in arguments.names or experiments:
        print(f"{name}: {(experiments[name].__doc__ or '').splitlines()[0]}\n")
        print_table(experiments[name](**{"draws": arguments.draws} if arguments.draws else {}))
