"""The Job Corps data, and simulated data with known effects."""

from .cross_sections import simulate_cross_sections, true_cross_section_effects
from .jobcorps import load_jobcorps
from .paper import simulate, true_controlled_effects, true_effects
from .staggered import simulate_staggered, true_staggered_effects

__all__ = [
    "load_jobcorps",
    "simulate",
    "simulate_cross_sections",
    "simulate_staggered",
    "true_controlled_effects",
    "true_cross_section_effects",
    "true_effects",
    "true_staggered_effects",
]
