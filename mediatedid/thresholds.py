"""Every statistical threshold, with its reason. Numerical tolerances stay beside their code.

A "cluster" is a unit where there are no clusters, and an "effective" number is Kish's.
"""

# How many are few

#: Under this many units or clusters, a group cannot inform a model or a test of its own: a
#: propensity, a curve's window, a cohort's placebo test, or a single treated cluster's placebos.
TOO_FEW = 5
#: Under this many in an arm, its variance is itself a rough guess. Summaries say so, and a
#: propensity that fails is no fault of the formula, so the outcome model takes over.
FEW_PER_ARM = 10
#: Under this many clusters in all, or effective units in an arm or near a curve's point, normal
#: approximations are rough, and an imbalance of half a standard deviation can be chance.
SMALL_SAMPLE = 30
#: Taking out the mean of n rows changes their noise by 1 / n, which from this size on is slight.
LARGE_GROUP = 100
#: From this many degrees of freedom on, t is as good as the normal.
ENOUGH_DEGREES = 100.0

# Weights

#: Odds that leave a column off balance by more, in pooled standard deviations, have failed. Sound
#: ones do so in 1% of the paper's samples of 1,000, and leave a tenth of it on Job Corps.
FAILED_BALANCE = 0.5
#: An imbalance that matters if it is also beyond chance; the usual rule (Stuart, 2010).
SERIOUS_IMBALANCE = 0.25
#: The ridge on balancing weights, for each standardised column: the worth of four units. It
#: keeps a solution when the treated lie outside the controls' range.
BALANCING_PENALTY = 4.0
#: Overlap is poor if weighting leaves a smaller share of the controls' effective number,
LEAST_EFFECTIVE_SHARE = 0.05
#: or gives one control a larger share of the weight,
LARGEST_WEIGHT_SHARE = 0.25
#: or a larger share of the treated score above every control.
MOST_TREATED_BEYOND = 0.4
#: Among few clusters one scores highest by chance, but not by this many times the controls' odds.
FAR_BEYOND = 3
#: A learned chance of a mediator's level is kept above this share of its mean, since learners
#: can predict zero.
LEAST_CHANCE = 0.01
#: Clusters are taken for the places of a triple difference only if this share of the eligible have
#: ineligible units in theirs. The others must be dropped, which should not follow from a guess.
MATCHED_IN_PLACES = 0.9

# Standard errors and degrees of freedom

#: Leaving out a cluster with a larger share of a cohort moves the cohorts' weights too far for
#: a first-order formula, so averages follow it exactly.
LARGE_COHORT_SHARE = 0.15
#: The degrees of freedom that estimating means costs the jackknife, whose standard errors are
#: already wider for it. Other covariances lose a whole one.
JACKKNIFE_LOST_DEGREES = 0.25
#: With more effective clusters, it no longer matters which of them two arms have in common.
DIFFUSE_ARM = 2000
#: The correlation of errors within a cluster that a slope's degrees of freedom assume.
ASSUMED_CORRELATION = 0.1
#: Under this many degrees of freedom, any estimates look correlated, so bands discount that.
FEW_DEGREES = 4
#: Degrees of freedom needed for each weight that a smoothness bound tunes to the covariance.
DF_PER_WEIGHT = 4
#: With more placebo cells than this, the worst of them has no power, so their averages by event
#: time are tested. The refit that tests for a trend is then made only on request.
MOST_PLACEBO_CELLS = 200

# Findings. The levels keep each kind of false alarm under 1% of correct fits.

#: Trouble in the cells of an average is serious if they carry a larger share of it.
SERIOUS_CELL_SHARE = 1 / 3
#: A statistic is worth a proper standard error from this many rough ones; an imbalance, of
#: which a fit has many, from more.
WORTH_A_TEST, WORTH_A_BALANCE_TEST = 2.5, 3.0
#: The level of the tests of functional form, and of a mediator's baseline or lag.
MODEL_TEST_LEVEL = 0.005
#: The level of tests among many that are alike: of balance, and between leavers and stayers.
BALANCE_TEST_LEVEL = 0.002
#: The level of the tests on a mediator in levels, which has three chances to fail.
HISTORY_TEST_LEVEL = 0.0005
#: A first stage in levels is no effect of treatment if a larger share of it is there before.
FIRST_STAGE_AT_BASELINE = 0.5
#: It must itself reject at this level, or half of it would often be there by chance.
FIRST_STAGE_TEST_LEVEL = 0.025
#: Mending a model must move an effect by so many of its standard errors, and at that level. A
#: right model moves effects by far less, so the tests can be lenient. Learners are noisier.
SLOPES_MOVE, SLOPES_TEST_LEVEL = 0.5, 0.015
SMOOTHING_MOVE, SMOOTHING_TEST_LEVEL = 1.0, 0.05
#: A shift in the mix of states is beyond chance from this many standard deviations; a staggered
#: fit makes many such checks.
MIX_BEYOND_CHANCE = 3.5
#: With a larger share of the variance, one cluster moves an estimate by more than its standard
#: error would otherwise be.
DOMINANT_SHARE = 0.5
#: From a smaller share on, the wild bootstrap's intervals cover less often than the default's.
TOO_DOMINANT_FOR_DRAWS = 0.25
#: Among few clusters one has such a share by chance, so it must be this rare under normality too.
DOMINANT_TEST_LEVEL = 1e-5
#: A refit must then confirm it, with a standard error this many times smaller. Heavy tails alone
#: halve the variance in up to a third of correct fits.
DOMINANT_ERROR_RATIO = 3.0
#: An interval this many times as long as that of two stages is worth telling the user about.
FAR_WIDER = 3.0
#: Under this many units, covariates alone can make it so, and the trial costs next to nothing.
SMALL_STUDY = 500
#: Two ways to average the cells part if they differ by more standard errors.
AVERAGES_PART = 0.5
#: With a larger share of zeros, log1p and arcsinh mostly measure who is above zero.
MANY_ZEROS = 0.1
#: Leavers matter if they differ from stayers at baseline by more standard deviations.
ATTRITION_GAP = 0.1

# Controlled effects

#: A mediator with no more values than this is discrete.
MOST_LEVELS = 10
#: A mass point has this share, these many units, and so many times its neighbours' weight.
MASS_POINT = (0.05, TOO_FEW, 3.0)
#: A smaller share needs stronger evidence.
SMALL_MASS_POINT = (0.01, SMALL_SAMPLE, 10.0)
#: A window with fewer effective units in an arm is thin.
THIN_WINDOW = 20
#: The default grid stays between these quantiles of both arms, where windows are full.
GRID_QUANTILES = (0.05, 0.95)
#: An arm up to this size is not undersmoothed, since noise is all that matters there.
SMALL_ARM = 50
