"""Figures and the HTML report. They need no display and no download."""
