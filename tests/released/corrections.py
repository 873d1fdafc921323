"""The numbers of release 0.3.0 that were wrong. CHANGELOG.md names each, and says why.

Everything else must stay as it was. ``python -m tests.released.corrections`` writes down what the
listed parts are now, once tests elsewhere have shown them right.
"""

from pathlib import Path

from tests.released import freezing, programs_0_3_0

CORRECTED = Path(__file__).with_name("corrected.json")
TESTS = ("pvalue", "ci_lower", "ci_upper")
ESTIMATES = ("coef", "std_err", *TESTS)
#: For each correction, the parts that it changes and the programs in which it does.
CORRECTIONS = {
    "the degrees of freedom and the wild draws of twfe": (
        TESTS,
        [
            f"twfe {name}"
            for name in (
                *("overall", "sandwich", "two ways", "wild", "small cohorts"),
                *("cross-sections", "absorbed"),
            )
        ],
    ),
    "the mix of places in triple differences": ((*ESTIMATES, "control_mean"), ["triple staggered"]),
    "the weights of controls that start at zero": (ESTIMATES, ["growth staggered", "percent"]),
    "each cohort's own line": (("table",), ["smooth bounds"]),
}


def parts_of(program):
    return [part for parts, names in CORRECTIONS.values() if program in names for part in parts]


if __name__ == "__main__":
    numbers = {
        name: programs_0_3_0.numbers(name) for _, names in CORRECTIONS.values() for name in names
    }
    freezing.write(CORRECTED, {n: {p: numbers[n][p] for p in parts_of(n)} for n in numbers})
