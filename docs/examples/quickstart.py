"""Fit and compare the three models on real data: infections in a trial of interferon."""

import nhpp_models as nm

data = nm.datasets.load("cgd")
records = {"groups": "patient", "status": "event", "entry": "start"}
models = (nm.ClassicalPLP, nm.GammaFrailtyPLP, nm.NonparametricFrailtyPLP)
fits = [model.from_formula("stop ~ treat + sex", data, **records).fit() for model in models]

print(fits[-1].summary())
print("\nThe three models side by side:")
print(nm.compare(fits).round(3))
print("\nThe patients most prone to infection, beyond treatment and sex:")
print(fits[-1].frailty_table().nlargest(5, "shrunk").round(2))
print("\nThe next 180 days:")
print(fits[-1].forecast(180, rng=0))
