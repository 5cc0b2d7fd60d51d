"""Estimators, on arrays and in working coordinates."""

from collections.abc import Callable
from functools import partial

from ..frailties._base import LAWS
from .estimator import Estimator
from .likelihood.maximum_likelihood import Likelihood
from .nonparametric.efficient import Efficient
from .nonparametric.moment import Moment
from .nonparametric.npmle import NPMLE

# By name. Each law of frailty lends its name to maximum likelihood under it.
ESTIMATORS: dict[str, Callable[..., Estimator]] = {
    "moment": Moment,
    "efficient": Efficient,
    "npmle": NPMLE,
    "classical": Likelihood,
    **{name: partial(Likelihood, frailty=law()) for name, law in LAWS.items()},
}
