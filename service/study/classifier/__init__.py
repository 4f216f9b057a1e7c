"""Comsa et al.'s (2018) classifier of states: features, training, and the stored model.

The engine imports ``features``, ``model`` and ``stored``, so nothing is imported here.
"""
