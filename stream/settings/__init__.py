"""The one model of the settings. Options, Python's keywords, the config file and a recording's copy follow from it.

A setting is a field of a table here, or of `AnalysisSettings`, whose annotation holds an `Option`.
"""
