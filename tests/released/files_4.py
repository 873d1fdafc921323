"""Results that use what format 4 added.

Run with code that writes that format, as ``python -m tests.released.files_4``, this file saves them
and writes down what `load` then gives.
"""

from mediatedid.results.storage import archive
from tests.released import freezing
from tests.released.programs_0_3_0 import RESULTS, small, staggered, with_gaps

PROGRAMS = {
    **{name: RESULTS[name] for name in ("two_stage", "twfe wild", "small cohorts", "triple")},
    "rows": lambda: staggered(data=with_gaps()).fit("two_stage").aggregate("event", weights="rows"),
    "noise": lambda: staggered().fit().with_reliability(noise_variance=0.1),
    "placebos": lambda: staggered().fit().aggregate(max_e=-1),
    "cohorts compared": lambda: small().fit().differences("cohort"),
    "first stage in levels": lambda: staggered("Y ~ G + M + x").fit().first_stage(),
}

if __name__ == "__main__":
    assert archive.VERSION == 4
    freezing.save_files(4, PROGRAMS)
