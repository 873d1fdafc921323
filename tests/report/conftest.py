import pytest

import mediatedid as md

#: These plots come from misspecified fits (a clipped mediator, an omitted confounder).
FINDINGS = {
    "test_curve_marks_significant_stretches_and_mass_points": "Functional form",
    "test_event_study_shows_each_effect": "Mediator history",
}


@pytest.fixture(autouse=True)
def expected_finding(request):
    if request.node.name not in FINDINGS:
        yield
        return
    with pytest.warns(md.DiagnosticWarning, match=FINDINGS[request.node.name]):
        yield
