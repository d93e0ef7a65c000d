"""From a seed to a fitted and scored model, for the baseline and for every draw."""
