"""Maximum likelihood: under any law of frailty, with clusters, and with imperfect repair."""
