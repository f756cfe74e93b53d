"""python -m benchmarks [GROUP ...]: print Markdown tables, and exit with 1 if an aim is missed."""

import importlib
import sys

GROUPS = (
    "solves",
    "coupled",
    "custom",
    "hard_plans",
    "life_tests",
    "scenarios",
    "campaigns",
    "real_labs",
    "quarters",
    "own_rules",
    "job_shops",
    "limits",
    "pilots",
    "fits",
    "shapes",
    "verdicts",
    "studies",
    "warnings",
    "engines",
    "release",
)


def main(groups):
    met = True
    for group in groups:
        print(f"\n| {group.capitalize().replace('_', ' ')} | Measured | Aim |\n|---|---|---|")
        for figure in importlib.import_module(f"benchmarks.{group}").run():
            print(figure, flush=True)
            met &= figure.met
    return int(not met)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or GROUPS))
