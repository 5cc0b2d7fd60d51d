"""From a register and a dated log to next year's breaks: the City of Kitchener's water mains.

Contains information licensed under the Open Government Licence - The Corporation of the City of Kitchener.
"""

import nhpp_models as nm

pipes, breaks = nm.datasets.load("water_mains"), nm.datasets.load("water_main_breaks")
print(f"The register has {len(pipes):,} pipes:\n{pipes.head(3).to_string(index=False)}")
print(f"\nThe log has {len(breaks):,} breaks:\n{breaks.head(3).to_string(index=False)}")

dates = dict(date="date", in_service="installed", observed_from="1997-01-01", observed_until="2022-12-31")
data = nm.records.from_log(breaks, pipes, groups="pipe", unit="years", **dates)
formula = "stop ~ material + np.log(diameter_mm)"
results = nm.GammaFrailtyPLP.from_formula(formula, data, exposure="length_m").fit()

forecast = results.forecast("2023-12-31", freq="month", rng=0)
print(f"\n{forecast}")

job = dict(replace_with={"material": "PVC"}, fixed_price=25)
plan = results.replacement_plan("10 years", budget=1_000, **job, rng=0)
print(f"\nIf we can lay 1,000 m of PVC now, and each job costs as much as 25 m more:\n{plan}")

results.report("report.html", horizon="2023-12-31", freq="month")
print("\nThe page for a manager is in report.html.")
