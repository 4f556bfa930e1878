"""Likelihoods on the virtual-age scale, which itself depends on the effects of the actions.

An *action* is a repair or preventive maintenance. The two *effects*, theta and theta_pm, are the
fractions of the age that they remove. A *stretch* is the time from one action to the next, and a
*surface* is the profile log-likelihood as a function of the effects.
"""
