"""Figures. Importing this folder imports matplotlib, so models do it on first use."""
