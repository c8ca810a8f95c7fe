"""The check of a plan against the spec as written.

It imports no pass, method or backend, so it catches their faults. It shares `ground`'s sets, joins and tables with the
compiler, so a fault in those is left to the tests, which have an interpreter of their own.
"""
