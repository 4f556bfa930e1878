"""The report: one HTML page that gives the answer first, and the statistics in an appendix."""
