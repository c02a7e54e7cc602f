"""Each life reference case, with ten seeds and three units of time: `python -m benchmarks.life_reference`."""

import argparse
import sys

from tests.life.reference import UNITS, check
from tests.reference import cases


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(10))
    seeds, runs, faults = parser.parse_args().seeds, 0, 0
    for (case,), *_ in [*cases("life"), *cases("life-traps")]:
        if case is None:
            sys.exit("../shared/reference is absent")
        for seed, unit in ((seed, unit) for seed in seeds for unit in UNITS):
            runs += 1
            try:
                check(case, seed, unit)
            except Exception as fault:
                faults += 1
                print(f"{case['name']}, seed {seed}, times x {unit:g}: {fault!r}", flush=True)
    print(f"{runs - faults} of {runs} runs agree")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
