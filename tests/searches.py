"""Settings for the property tests.

They are seeded and quick. MEDIATEDID_EXAMPLES=5000 makes each try that many fresh examples.
"""

import os

from hypothesis import HealthCheck, Phase, settings


def search(examples):
    longer = os.environ.get("MEDIATEDID_EXAMPLES")
    return settings(
        max_examples=int(longer or examples),
        derandomize=not longer,
        phases=[Phase.generate],
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
