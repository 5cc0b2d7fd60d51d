"""Fit and compare three models on real data: infections in a trial of interferon."""

import nhpp_models as nm

data = nm.datasets.load("cgd")
records = {"groups": "patient", "status": "event", "entry": "start"}
models = (nm.ClassicalPLP, nm.GammaFrailtyPLP, nm.NonparametricFrailtyPLP)
fits = [model.from_formula("stop ~ treat + sex", data, **records).fit() for model in models]

print(fits[-1].summary())
print("\nThe three models side by side:")
print(nm.compare(fits).round(3))
forecast = fits[-1].forecast(180, rng=0)
print(f"\n{forecast}")
print("\nThe patients most at risk in the next 180 days:")
print(forecast.replacement_list(5)[["expected", "past_failures", "treat", "sex"]].round(2))
