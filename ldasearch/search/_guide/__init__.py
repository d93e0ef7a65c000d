"""Propose the settings of guided draws, from how the earlier ones fared."""
