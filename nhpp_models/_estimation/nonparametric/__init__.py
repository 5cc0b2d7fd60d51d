"""The estimators that assume no law of frailty: moment, efficient and NPMLE."""
