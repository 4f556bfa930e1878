"""Likelihoods on a virtual-age scale, which moves with the effects of the repairs."""
