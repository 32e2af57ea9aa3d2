"""The paper's formulas, bounds, chains and partitions, as functions of a `sqdvision.Site`.

Examples
--------
>>> from sqdvision import Site
>>> divergences = [1 / (2 * variance) for variance in (1, 1.33, 1.67, 2)]
>>> site = Site.of(divergences, positions=[(10, 0), (5, 0), (0, 5), (0, 10)], processing=[1, 2, 3, 4])
>>> round(average_delay(site, efficient_policy(site)), 3)
438.038
"""

from sqdvision.detector.statistics.run_lengths import exact_run_lengths, wald_run_lengths
from sqdvision.patrol.routing.bounds import (
    adaptive_upper_bounds,
    efficient_factors,
    efficient_upper_bound,
    global_lower_bound,
    global_lower_bounds,
    partition_factors,
    partition_upper_bound,
    recurrence_bound,
    stationary_lower_bound,
    stationary_lower_bounds,
)
from sqdvision.patrol.routing.chains import fastest_chain, metropolis_chain, slem
from sqdvision.patrol.routing.delays import average_delay, efficient_policy, expected_delays, optimal_policy
from sqdvision.patrol.routing.partition import balanced_partition, paper_partition

__all__ = [
    "adaptive_upper_bounds",
    "average_delay",
    "balanced_partition",
    "efficient_factors",
    "efficient_policy",
    "efficient_upper_bound",
    "exact_run_lengths",
    "expected_delays",
    "fastest_chain",
    "global_lower_bound",
    "global_lower_bounds",
    "metropolis_chain",
    "optimal_policy",
    "paper_partition",
    "partition_factors",
    "partition_upper_bound",
    "recurrence_bound",
    "slem",
    "stationary_lower_bound",
    "stationary_lower_bounds",
    "wald_run_lengths",
]
