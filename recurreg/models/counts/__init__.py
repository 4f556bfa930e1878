"""Regression of counts: `NegativeBinomial` for totals, and `PanelCounts` for inspections."""
