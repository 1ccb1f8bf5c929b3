"""Soundings as a few layers with free thicknesses. Start with `multistart`, which is the method.

multistart   The order of work: the smooth model, the number of layers, the checks, the intervals.
layering     From the unknowns to the layers, when some values, thicknesses or depths are fixed.
objective    The misfit with a weak prior, and its minimum by Levenberg-Marquardt steps.
starts       The models from which the search for that minimum starts.
search       The best fit of each sounding alone, with one number of layers.
lateral      The fit of all the soundings together, with lateral constraints whose weights the data choose.
noise        The noise that a fit leaves, and whether one fit is worse than another by more than chance.
intervals    The 95 % intervals, from the profile likelihood.
tasks        Batches of soundings, on a cluster's workers and in a checkpoint.
"""
