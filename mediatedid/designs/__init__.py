"""Study designs: who is compared with whom, when, and under which labels.

comparison
    Some treated units against some controls, between a pre and a post period.
arm
    The treated or the controls of a comparison. A *treatment arm*, always spelled so, is one of
    several treatments.
cell
    One row of results, such as a cohort in a period: a signed sum of comparisons that share their
    treated. Its *role* says whether it is an effect or a placebo.
cohort
    The treated units that some cells have in common. Averages weight cells by its *size*.
branch
    A part of the study that averages keep apart: an outcome, a mediator tried by itself, a
    subgroup, a treatment arm, or a combination of those.
schedule
    Who is treated when, over all periods. The regressions read that in place of comparisons.
"""
