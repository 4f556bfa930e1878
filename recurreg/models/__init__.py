"""The statsmodels base classes, and a folder for each family of models."""
