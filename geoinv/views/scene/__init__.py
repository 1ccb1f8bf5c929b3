"""Surveys and results in 3-D: as a window, a picture or a web page, all from one description."""
