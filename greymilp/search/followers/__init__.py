"""The kinds of follower. Each fills in `search.follower.Follower`."""

from greymilp.arrays import Floats
from greymilp.budget import Budget
from greymilp.reductions.kkt import KKT
from greymilp.search.follower import Follower
from greymilp.search.followers.integer import IntegerFollower, PricedIntegerFollower
from greymilp.search.followers.linear import LinearFollower
from greymilp.search.followers.priced import PricedFollower


def follower_of(kkt: KKT, thetas: Floats, budget: Budget, gap: float = 0.0) -> Follower:
    if kkt.has_integer_follower:
        return (PricedIntegerFollower if kkt.prices else IntegerFollower)(kkt, thetas, budget, gap)
    return (PricedFollower if kkt.prices else LinearFollower)(kkt, thetas, budget, gap)
