"""Write wind_turbines_simulated.csv. These are simulated records: no real turbine is in them.

They mirror the case study of Slimacek and Lindqvist (2017), whose records are not public. The sizes
and the true parameters are the paper's. The distributions of the covariates and of follow-up are ours.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize

from nhpp_models import baselines, simulate

FARMS, TURBINES, LARGEST_FARM, MEAN_YEARS, FAILURES = 369, 702, 28, 10.8, 9900
BASELINE = baselines.PowerLaw(a=1.8042, shape=0.9418)
COEFFICIENTS = {"log_power": 0.4303, "sqrt_harshness": 0.9060}
FRAILTY_VAR = 0.3162


def make(seed: int = 2017) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    # Most farms have one turbine; the rest are shared out unevenly among 80 farms.
    sizes = np.ones(FARMS, dtype=int)
    sizes[0] = LARGEST_FARM
    sizes[1:81] += rng.multinomial(TURBINES - sizes.sum(), rng.dirichlet(np.full(80, 1.5)))
    farm = np.repeat(np.arange(FARMS), rng.permutation(sizes))
    ratings = [0.08, 0.15, 0.225, 0.3, 0.5, 0.6, 1.0, 1.5]
    power = rng.choice(ratings, FARMS, p=[0.1, 0.2, 0.2, 0.15, 0.17, 0.12, 0.04, 0.02])[farm]
    years = np.clip(rng.normal(MEAN_YEARS, 2.0, FARMS)[farm] + rng.normal(0, 0.5, TURBINES), 2, 19)
    years = (years * MEAN_YEARS / years.mean()).round(3)
    roughness = rng.gamma(1.2, size=FARMS)[farm]
    frailty = rng.gamma(1 / FRAILTY_VAR, FRAILTY_VAR, TURBINES)

    # Harshness has no published scale, so it is set to give the paper's number of failures.
    expected = frailty * BASELINE.cumulative(years) * power ** COEFFICIENTS["log_power"]
    effect = COEFFICIENTS["sqrt_harshness"] * roughness
    scale = optimize.brentq(lambda s: expected @ np.exp(s * effect) - FAILURES, 0, 2)
    harshness = ((scale * roughness) ** 2).round(4)

    turbines = pd.DataFrame({"system": np.arange(TURBINES) + 1, "farm": farm + 1, "power_mw": power})
    turbines = turbines.assign(
        harshness=harshness, log_power=np.log(power), sqrt_harshness=np.sqrt(harshness)
    )
    data = simulate.fleet(
        BASELINE, covariates=turbines, coefficients=COEFFICIENTS, end=years, frailty=frailty, rng=rng
    )
    data = data.rename(columns={"system": "turbine", "frailty": "true_frailty"})
    columns = ["turbine", "farm", "power_mw", "harshness", "start", "stop", "event", "true_frailty"]
    return data[columns].round({"start": 6, "stop": 6, "true_frailty": 3})


if __name__ == "__main__":
    make().to_csv(Path(__file__).with_name("wind_turbines_simulated.csv"), index=False)
