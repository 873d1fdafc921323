"""The kinds of finding that reading the data can give."""

from ..errors import DataWarning
from ..findings import Kind

# A guess that would change the estimates if it were wrong.
TIME_READING = Kind("time_reading", "a guess about time", DataWarning, True)
ADOPTION_READING = Kind("adoption_reading", "a guess about adoption dates", DataWarning, True)
TREATMENT_READING = Kind("treatment_reading", "a guess about the treatment", DataWarning, True)
LONG_DATA = Kind("long_data", "wide data that look like a long panel", DataWarning, True)

# Something for the user to check or to mend.
MISSING_VALUES = Kind("missing_values", "units dropped for missing values", DataWarning)
MISSING_PERIOD = Kind("missing_period", "units dropped for lacking a period", DataWarning)
UNBALANCED_PANEL = Kind(
    "unbalanced_panel", "units left out of the cells whose periods they lack", DataWarning
)
UNMATCHED_ROWS = Kind("unmatched_rows", "rows of waves or groups that one side lacks", DataWarning)
SINGLETONS = Kind("singletons", "rows dropped as alone in their unit or group", DataWarning)
NO_ARM = Kind("no_arm", "units dropped as neither treated nor controls", DataWarning)
NEVER_CODE = Kind("never_code", "a code read as never treated", DataWarning)
OTHER_SPELLS = Kind("other_spells", "treatment in periods that are not compared", DataWarning)
PERIOD_TERM = Kind("period_term", "a term dropped as constant within periods", DataWarning)
EVER_TREATED_TERM = Kind("ever_treated_term", "a term that marks the treated", DataWarning)
RECORDED_LATER = Kind("recorded_later", "a covariate recorded after the pre period", DataWarning)
EARLY_LAG = Kind("early_lag", "a mediator lagged to before treatment", DataWarning)

# Mere facts.
ABSENT_PERIOD = Kind("absent_period", "periods with no rows or no outcome")
DATES_PLACED = Kind("dates_placed", "adoption dates placed in their periods")
ZERO_WEIGHT = Kind("zero_weight", "units dropped for zero weight")
CHANGING_WEIGHTS = Kind("changing_weights", "weights that change over time")
RECORDED_ONCE = Kind("recorded_once", "a value recorded once per unit")
