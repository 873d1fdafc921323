"""From scores to influence values, covariances and bands, for every estimator alike.

cluster
    A set of units that is independent of the others. Without ``cluster=``, each unit is one.
way
    One way of clustering. Two-way clustering has three: each variable, and their intersection.
influence
    How far a cluster moves an estimate. The clusters' values add up to about its error.
linearization
    Which influence is meant: to first order with the working models taken as known ("eif"), to
    first order with their error ("sandwich"), or from leaving the cluster out ("jackknife").
factor
    A covariance, kept as a matrix whose product with its own transpose gives it.
replicate
    A column of a factor that is an exact estimate without one cluster, or in one bootstrap draw.
    Averages and ratios follow it exactly, and every other column to first order.
source
    A set of units whose mean enters some estimate. Degrees of freedom count their clusters.
"""
